"""Lifetime families. Importing a family's module registers it."""

from bayes_sslt.model.families import (  # noqa: F401
    birnbaum_saunders,
    exponential,
    exponential_mixture,
    gamma,
    generalized_exponential,
    geometric,
    loglogistic,
    lognormal,
    weibull,
)
from bayes_sslt.model.families.base import FAMILIES, Family, family_named, register_family

__all__ = ["FAMILIES", "Family", "family_named", "register_family"]
