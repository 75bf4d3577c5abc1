"""Drawing from a posterior.

- `sampling` runs the No-U-Turn Sampler (NUTS) on one test, and `importance` samples many tests at once.
- Both work in the reparameterisation of `coordinates`, which `coordinate_choice` adapts to the prior and the data.
- `monotone_map` makes single skewed coordinates more nearly normal.

A *test* is one life test: one data set, real or simulated.
"""
