"""The structure function of many light curves together, which needs no model of their process."""
