"""The geometric family of Arefi and Razmkhah."""

from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.model.families.base import register_family
from bayes_sslt.model.families.exponential import Exponential


@register_family
class Geometric(Exponential):
    """Each shock or cycle kills with chance 1/scale, so the scale is the mean number survived plus one.

    This is an exponential life with rate ``−log(1 − 1/scale)``, rounded up. When several causes strike
    in one shock, each takes the blame in proportion to its rate.
    """

    name = "geometric"
    discrete = True
    least_scale = 1.0

    def log_rate(self, ops: Ops, log_scale: Tensor) -> Tensor:
        return ops.log(-ops.log1mexp(log_scale))
