"""Priors: those that users state, the defaults, and the two together."""
