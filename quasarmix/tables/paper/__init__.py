"""Tables for a paper: LaTeX, and the journals' machine-readable text."""
