"""The compiled part of a fit of lags."""
