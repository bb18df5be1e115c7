"""Compiled recursions and moves. They see standardised plain arrays, a chain to each lane."""
