"""The geometric family of Arefi and Razmkhah."""

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import register_family
from bayes_sslt.model.families.exponential import Exponential


@register_family
class Geometric(Exponential):
    """A life in whole shocks or cycles, each fatal with the same probability (Arefi and Razmkhah, equation 2.1).

    The hazard is ``p = 1/scale`` at each shock, so ``S(k) = (1 − p)^k`` and ``H(k) = −k·log(1 − p)``. The scale is the
    mean number of shocks to failure, counting the fatal one.

    It is computed as an exponential life with the rate ``−log(1 − p)``, rounded up. If several causes occur in one
    shock, the failure is assigned to each with a probability proportional to its rate.
    """

    name = "geometric"
    discrete = True
    least_scale = 1.0

    def log_rate(self, ops: Ops, log_scale: Tensor) -> Tensor:
        return ops.log(-ops.log1mexp(log_scale))
