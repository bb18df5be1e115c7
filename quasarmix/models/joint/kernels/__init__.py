"""The compiled sweep of a joint fit."""
