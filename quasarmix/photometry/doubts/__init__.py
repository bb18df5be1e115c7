"""Signs that a curve which read without error is not what the user takes it for."""
