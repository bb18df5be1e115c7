"""Which column is the time, the value, the error, the band and the ID."""
