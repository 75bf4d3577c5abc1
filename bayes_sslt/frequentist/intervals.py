"""The frequentist interval methods, each applied to a batch of fitted tests.

A fit asks for the intervals of its one test, and a simulation study for those of many. Both describe their tests as
`FittedTests` and call `compute_intervals`. To add a method, write a function like `_wald` and enter it in `METHODS`.
Its name is offered to users by `results.tables.INTERVALS` and by the types in `names`.

A *test* is one life test: one data set, real or simulated. A quantity's *link* is the transform that makes it
unbounded, such as the log; `link.natural` undoes it. An axis `size` runs over the free parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product

import numpy as np

from bayes_sslt.experiment.plan import Plan
from bayes_sslt.frequentist.calibration import Calibrated
from bayes_sslt.frequentist.cutoffs import several_causes_root
from bayes_sslt.frequentist.profile import is_towards_longer_life, limits_at
from bayes_sslt.frequentist.resampled import BootstrapSample, Resampled
from bayes_sslt.frequentist.wald import wald
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.optimize.modes import Modes
from bayes_sslt.results.quantities import Quantity
from bayes_sslt.results.tables import Request


class FittedTests(ABC):
    """A batch of tests with maximum-likelihood estimates. What only some methods need is computed when asked for."""

    parameters: Parameters
    param_vectors: np.ndarray  # (test, size): the estimates
    covariances: np.ndarray  # (test, size, size)

    @abstractmethod
    def modes(self) -> Modes:
        """Return the tests' likelihood, with its local maxima."""

    @abstractmethod
    def exact_plan(self) -> Plan:
        """Return the plan that the tests followed, or raise if it is not known well enough for exact inference."""

    @abstractmethod
    def calibrated(self, quantities: Sequence[Quantity], request: Request) -> list[Calibrated]:
        """Return the calibrated limits that are requested, in the order (quantity, test, side)."""

    @abstractmethod
    def bootstrap_samples(self) -> Sequence[BootstrapSample | None]:
        """Return each test's bootstrap replicates, or None for a test that has none."""


@dataclass
class Intervals:
    """The result of one interval method.

    Attributes
    ----------
    numbers : (test, quantity, 4)
        The estimate, its standard error, and the lower and upper limits. What could not be computed is NaN, and a
        limit that was not requested may be anything.
    warnings
        Why an interval is unreliable, keyed by the indices of its test and quantity.
    notes
        Remarks on the method, for a table's caption.
    vectors_at_limits : (limit, size)
        The parameter vectors at which the limits are reached, if they are the ends of a likelihood region.
    """

    numbers: np.ndarray
    warnings: dict[tuple[int, int], str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    vectors_at_limits: np.ndarray | None = None


def compute_intervals(tests: FittedTests, quantities: Sequence[Quantity], request: Request) -> Intervals:
    """Apply the requested method to every test and quantity."""
    return METHODS[request.method](tests, quantities, request)


def _wald(tests: FittedTests, quantities: Sequence[Quantity], request: Request, *, on_link: bool) -> Intervals:
    """Return estimate ± z·SE, on the natural scale or on the link scale."""
    columns = [wald(quantity, tests.param_vectors, tests.covariances, request.tail, on_link) for quantity in quantities]
    return Intervals(np.stack(columns, axis=1))


def _likelihood_ratio(tests: FittedTests, quantities: Sequence[Quantity], request: Request) -> Intervals:
    """Return profile or calibrated limits, beside the delta method's standard errors."""
    numbers = _wald(tests, quantities, request, on_link=True).numbers
    limits, param_vectors = likelihood_ratio_limits(tests, quantities, request)
    for index, quantity in enumerate(quantities):
        numbers[:, index, 2:] = quantity.link.natural(limits[index])
    return Intervals(numbers, notes=_several_causes_notes(quantities, request), vectors_at_limits=param_vectors)


def _exact(tests: FittedTests, quantities: Sequence[Quantity], request: Request) -> Intervals:
    """Return the limits from the estimator's exact distribution."""
    from bayes_sslt.frequentist.exact import exact_intervals  # here, since SciPy's root finders are slow to import

    plan = tests.exact_plan()
    rows = [exact_intervals(tests.parameters, plan, vector, quantities, request.tail) for vector in tests.param_vectors]
    return Intervals(np.array(rows))


def _bootstrap(
    tests: FittedTests,
    quantities: Sequence[Quantity],
    request: Request,
    *,
    rule: Callable[[Resampled, Request], tuple[np.ndarray, str]],
) -> Intervals:
    """Return the limits that `rule` takes from each quantity's bootstrap replicates."""
    result = Intervals(np.full((len(tests.param_vectors), len(quantities), 4), np.nan))
    for test, sample in enumerate(tests.bootstrap_samples()):
        if sample is None:
            continue
        for index, quantity in enumerate(quantities):
            resampled = sample.of(quantity)
            if resampled.is_constant:
                limits, warning = np.full(2, resampled.estimate), ""
            else:
                limits, warning = rule(resampled, request)
            result.numbers[test, index] = resampled.estimate, resampled.sd, *limits
            if warning:
                result.warnings[test, index] = warning
    return result


METHODS: dict[str, Callable[[FittedTests, Sequence[Quantity], Request], Intervals]] = {
    "profile": _likelihood_ratio,
    "wald": partial(_wald, on_link=False),
    "log_wald": partial(_wald, on_link=True),
    "exact": _exact,
    "calibrated": _likelihood_ratio,
    "bca": partial(_bootstrap, rule=Resampled.bca),
    "percentile": partial(_bootstrap, rule=Resampled.percentile),
    "shortest": partial(_bootstrap, rule=partial(Resampled.percentile, shortest=True)),
    "studentized": partial(_bootstrap, rule=Resampled.studentized),
    "shortest_studentized": partial(_bootstrap, rule=partial(Resampled.studentized, shortest=True)),
}


def likelihood_ratio_limits(
    tests: FittedTests, quantities: Sequence[Quantity], request: Request, like: Quantity | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return profile or calibrated limits (quantity, test, side) on the link scale, and the parameter vectors there.

    With `like`, the cut-offs are calibrated for that one quantity, so that all the limits come from the same region.
    """
    shape = len(quantities), len(tests.param_vectors), len(request.signs)
    if request.method != "calibrated":
        roots = [[[_profile_root(quantity, side, request) for side in request.signs]] for quantity in quantities]
        return limits_at(tests.modes(), quantities, np.array(roots))
    if like is not None:
        calibrated_roots = [limit.root for limit in tests.calibrated([like], request)]
        return limits_at(tests.modes(), quantities, np.reshape(calibrated_roots, shape[1:]))
    calibrated = tests.calibrated(quantities, request)
    limits = np.reshape([each.limit for each in calibrated], shape)
    return limits, np.array([each.param_vector for each in calibrated])


def _causes_that_can_err(quantity: Quantity, side: int) -> int:
    """Count the causes that could each make a limit too pessimistic: all of them, on the side of longer life."""
    return max(len(quantity.by_cause), 1) if is_towards_longer_life(quantity, side) else 1


def _allows_for_several_causes(request: Request) -> bool:
    """Only a one-sided bound whose method the user left unnamed gets the wider cut-off of `several_causes_root`."""
    return request.by_default and request.side != "both"


def _profile_root(quantity: Quantity, side: int, request: Request) -> float:
    """Return a profile limit's signed cut-off."""
    causes = _causes_that_can_err(quantity, side) if _allows_for_several_causes(request) else 1
    return side * several_causes_root(request.tail, causes)


def _several_causes_notes(quantities: Sequence[Quantity], request: Request) -> list[str]:
    """Say what several causes mean for a profile limit on the side of longer life, if one is requested."""
    affected = any(_causes_that_can_err(quantity, side) > 1 for quantity, side in product(quantities, request.signs))
    if request.method != "profile" or not affected:
        return []
    if _allows_for_several_causes(request):
        return ['The cut-off allows for several causes; method="profile" gives the plain one']
    return ["With several causes, the limit towards longer life errs too often; a default one-sided bound does not"]
