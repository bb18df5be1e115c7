"""Tables of many objects that are too large for the memory, and so are read in chunks."""
