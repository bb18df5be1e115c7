"""An update: which rows of an archive stay, and which objects are fitted anew."""
