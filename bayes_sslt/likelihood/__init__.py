"""The log-likelihood of a step-stress test, its derivatives, and the expected information.

- `terms` and `incomplete_terms`: the formulas, with one `Block` class for each kind of observation.
- `sorting`: which rows of the data go into which block.
- `prepared`: `Likelihood`, the sum over the blocks, for a batch of tests.
- `derivatives`: its gradient and Hessian. The exact ones come from `derivative_sums`, `family_programs` and
  `exposure_derivatives`.
- `information` and `at_risk`: the expected information of a plan.
- `identifiability`: whether a design determines the parameters at all.
"""
