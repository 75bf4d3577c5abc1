"""Finding the maxima of a likelihood.

- `newton` maximises a batch of functions, and `start` gives it starting values.
- `search` finds a local maximum of each test's likelihood, and `modes` finds the global one.
- `ridge` and `weibull_ridge` profile the likelihood over a grid of slopes, to locate its local maxima.
- `hazard_coordinates` defines the reparameterisation that the search shares with the posterior sampler.
  `reparameterisation` and `cause_indices` apply it to the search.

A *test* is one life test: one data set, real or simulated.
"""
