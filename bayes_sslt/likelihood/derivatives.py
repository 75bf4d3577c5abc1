"""The gradient and Hessian of the log-likelihood, for a batch of tests at once.

Each block adds its own derivatives, which are exact if it has formulas for them and central differences otherwise.
Those formulas do not cover a copula or a lag, so the whole log-likelihood is then differentiated numerically.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors
from bayes_sslt.likelihood.derivative_sums import DerivativeSums
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.numerics.differences import Derivatives, by_differences

_NUMBERS_AT_ONCE = 28_000  # few enough for the temporary arrays to stay in the processor's cache

# glibc returns large freed arrays to the operating system, which makes the next allocation slow. It raises its
# threshold for "large" to the biggest allocation freed so far, so allocating and freeing 30 MB once prevents that.
np.empty(30_000_000, np.uint8)


def derivatives(likelihood: Likelihood, param_vector: np.ndarray) -> Derivatives:
    """Return the log-likelihood, its gradient and its Hessian at parameter vectors (test, size).

    Their shapes are (test,), (test, size) and (test, size, size).
    """
    tests = len(param_vector)
    batches = min(math.ceil(tests * likelihood.width / _NUMBERS_AT_ONCE), tests)
    if batches > 1:
        spans = pairwise(tests * batch // batches for batch in range(batches + 1))
        parts = (derivatives(likelihood[start:stop], param_vector[start:stop]) for start, stop in spans)
        value, gradient, hessian = map(np.concatenate, zip(*parts, strict=True))
        return value, gradient, hessian
    with ignore_float_errors():
        if likelihood.parameters.copula or likelihood.parameters.model.lag:
            return by_differences(likelihood, param_vector, likelihood.width)
        return _sum_over_blocks(likelihood, param_vector)


def _sum_over_blocks(likelihood: Likelihood, param_vector: np.ndarray) -> Derivatives:
    sums = DerivativeSums(likelihood.parameters, param_vector)
    for block in likelihood.blocks:
        block.add_derivatives(sums)
    # The sums are with respect to all the coefficients. The chain rule takes them to the free parameters.
    gradient, hessian = likelihood.parameters.pull_back(param_vector, sums.gradient, sums.hessian)
    if not sums.blocks_to_difference:
        return sums.value, gradient, hessian
    remainder = replace(likelihood, blocks=tuple(sums.blocks_to_difference))
    more_value, more_gradient, more_hessian = by_differences(remainder, param_vector, likelihood.width)
    return sums.value + more_value, gradient + more_gradient, hessian + more_hessian
