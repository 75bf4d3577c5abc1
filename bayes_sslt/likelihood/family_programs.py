"""A family's log density and log survival function with their exact derivatives, as NumPy programs.

The derivatives are with respect to the family's *inputs*: the exposure w, and then each of its shape parameters on
the scale of its link. They are derived symbolically, once for each family.
"""

import threading
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement

from bayes_sslt.backends.ops import Ops
from bayes_sslt.backends.symbolic import SYMBOLIC, Expression, Program, derivative, variable
from bayes_sslt.model.families import Family

# `symbolic` needs equal expressions to be one object, which two threads building them at once could break.
_SYMBOLIC_LOCK = threading.Lock()


@dataclass(frozen=True)
class FamilyPrograms:
    """The programs of one family.

    Attributes
    ----------
    rates
        From the log scale: the rate with its first and second derivatives, and then the same three for the log rate.
    log_likelihood
        From the numbers of failures and survivors, and the inputs: ``failures·log f + survivors·log S``, its first
        derivatives, and then its second derivatives in the order of `pairs`.
    log_likelihood_below_cap, exposure_cap
        Some families cap the exposure in part of a formula, with `ops.minimum`. While every exposure is below the
        lowest such cap, this shorter program gives the same results. The cap is None if there is none.
    scores
        From the inputs: the first derivatives of log S, and then those of log f.
    pairs
        For each second derivative, the indices (i, j) of its two inputs, with i ≤ j.
    """

    rates: Program
    log_likelihood: Program
    log_likelihood_below_cap: Program
    exposure_cap: float | None
    scores: Program
    pairs: list[tuple[int, int]]


def programs_for(family: Family) -> FamilyPrograms:
    """Return a family's programs, from a cache if its formulas are unchanged."""
    with _SYMBOLIC_LOCK:
        if family.is_built_in:
            return _build(family, None)
        # A user's formulas may read a global constant that has changed, so the formulas are part of the cache's key.
        exposure, *linked_shapes = (variable(f"input {index}") for index in range(1 + len(family.parameters)))
        shapes = family.natural(SYMBOLIC, linked_shapes)
        log_survival = family.log_survival(SYMBOLIC, exposure, *shapes)
        log_density = family.log_density(SYMBOLIC, exposure, *shapes)
        return _build(family, (log_survival, log_density, family.log_rate(SYMBOLIC, exposure)))


def _rates_program(family: Family) -> Program:
    log_scale = variable("log_scale")
    log_rate = family.log_rate(SYMBOLIC, log_scale)
    outputs = []
    for expression in (SYMBOLIC.exp(log_rate), log_rate):
        first = derivative(expression, log_scale)
        outputs += [expression, first, derivative(first, log_scale)]
    return Program([log_scale], outputs)


@cache
def _build(family: Family, cache_key: tuple[Expression, ...] | None) -> FamilyPrograms:
    rates = _rates_program(family)
    exposure, failures, survivors = map(variable, ("w", "failures", "survivors"))
    inputs = [exposure, *(variable(f"parameter {index}") for index in range(len(family.parameters)))]
    shapes = family.natural(SYMBOLIC, inputs[1:])
    pairs = list(combinations_with_replacement(range(len(inputs)), 2))

    def log_likelihood_program(ops: Ops) -> Program:
        from_failures = failures * family.log_density(ops, exposure, *shapes)
        total = from_failures + survivors * family.log_survival(ops, exposure, *shapes)
        firsts = [derivative(total, by) for by in inputs]
        seconds = [derivative(firsts[j], inputs[i]) for i, j in pairs]
        return Program([failures, survivors, *inputs], [total, *firsts, *seconds], widest=exposure)

    caps = []

    def minimum_without_exposure_cap(expression: Expression, cap: float) -> Expression:
        if expression is not exposure:
            return SYMBOLIC.minimum(expression, cap)
        caps.append(cap)
        return exposure

    below_cap = log_likelihood_program(replace(SYMBOLIC, minimum=minimum_without_exposure_cap))
    formulas = family.log_survival(SYMBOLIC, exposure, *shapes), family.log_density(SYMBOLIC, exposure, *shapes)
    scores = Program(inputs, [derivative(formula, by) for formula in formulas for by in inputs])
    return FamilyPrograms(rates, log_likelihood_program(SYMBOLIC), below_cap, min(caps, default=None), scores, pairs)
