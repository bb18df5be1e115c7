"""Tables of many objects that are too large to hold: one process plans, and workers read."""
