"""Quantities: the functions of the parameters that fits report, such as a shape or the B10 life.

The delta method, the profile likelihood, the bootstrap and the posterior all work on these.
"""

from bayes_sslt.results.quantities.cycles import log_time
from bayes_sslt.results.quantities.life import chosen_causes, life_quantities, relative_risks
from bayes_sslt.results.quantities.named import check_where, headline_quantities, life_probability, named_quantities
from bayes_sslt.results.quantities.parameters import cure_fraction_quantities, parameter_quantities
from bayes_sslt.results.quantities.quantity import Quantity, ratio, rounded_up

__all__ = [
    "Quantity",
    "check_where",
    "chosen_causes",
    "cure_fraction_quantities",
    "headline_quantities",
    "life_probability",
    "life_quantities",
    "log_time",
    "named_quantities",
    "parameter_quantities",
    "ratio",
    "relative_risks",
    "rounded_up",
]
