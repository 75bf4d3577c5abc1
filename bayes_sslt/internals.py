"""Keeping the members that serve other layers out of tab completion."""

import re

_OF_FITS = (
    "parameters|point|points|param_vector|param_vectors|free_.*|table|facts"
    "|likelihood|spacing|region_ends|target|run|by_chain|as_prior|bound"
)
_OF_DATA = "records|layout|same_rows|stresses_with_failures"
_OF_MODELS = "families|limited_causes|is_built_in|fingerprint|as_weibull|default_priors"
_OF_ANALYSES = "life_method|sections|formatter|voice|first"

INTERNAL = re.compile("|".join([_OF_FITS, _OF_DATA, _OF_MODELS, _OF_ANALYSES]))


class HidesInternals:
    """A base class whose instances leave the names that `INTERNAL` matches out of ``dir``. They all still work.

    Do not use it where one of those names is meant for users, as ``Study.table`` and ``Family.parameters`` are.
    """

    __slots__ = ()

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if not INTERNAL.fullmatch(name)]
