"""The curves of one object, from any number of sources, made ready to be fitted together."""
