"""Prior distributions: those that users state, the defaults, and the joint prior that the two make together."""
