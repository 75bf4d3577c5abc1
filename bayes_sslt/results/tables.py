"""The columns of every table of results, and the description of the interval that a user asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

COLUMNS = ("estimate", "sd", "lower", "upper")
INTERVALS = {  # for each kind of fit, with the default first
    "mle": ("profile", "wald", "log_wald", "exact", "calibrated"),
    "bootstrap": ("bca", "percentile", "shortest", "studentized", "shortest_studentized"),
    "bayes": ("hpd", "equal_tailed"),
}
# What a caption calls a one-sided bound. It is a plain quantile, whichever way two limits would have been chosen.
_ONE_SIDED_NAMES = {
    "hpd": "posterior",
    "equal_tailed": "posterior",
    "shortest": "percentile",
    "shortest_studentized": "studentized",
}
_LABEL_COLUMNS = ("parameter", "probability", "time", "horizon", "profile", "stress", "step", "category", "cause")
_LABEL_TYPES = {"step": "Int64", "cause": object, "category": object}  # these may have missing values
SIDES = ("both", "lower", "upper")


@dataclass(frozen=True)
class Request:
    """The interval that a user asked for. `by_default` is true if they did not name its method."""

    method: str
    level: float
    side: str
    by_default: bool = False

    @property
    def facts(self) -> dict[str, Any]:
        """The entries for a table's ``attrs``."""
        return {"method": self.method, "level": self.level, "side": self.side}

    @property
    def signs(self) -> tuple[int, ...]:
        """The limits that are asked for: −1 for the lower, and 1 for the upper."""
        return {"both": (-1, 1), "lower": (-1,), "upper": (1,)}[self.side]

    @property
    def tail(self) -> float:
        """The tail probability beyond each limit: α/2 for an interval and α for a bound, where α = 1 − level."""
        return (1 - self.level) / (2 if self.side == "both" else 1)

    def __str__(self) -> str:
        if self.side == "both":
            return f"{100 * self.level:g}% {self.method} intervals"
        return f"{100 * self.level:g}% {_ONE_SIDED_NAMES.get(self.method, self.method)} {self.side} bounds"


def labelled(quantities: Sequence[Any], numbers: dict[str, Any]) -> pd.DataFrame:
    """Return a table of label columns and then columns of `numbers`, with a row for each quantity or dict of labels."""
    rows = [getattr(quantity, "labels", quantity) for quantity in quantities]
    names = [name for name in _LABEL_COLUMNS if any(name in row for row in rows)]
    label_columns = {
        name: pd.Series([row.get(name) for row in rows], dtype=_LABEL_TYPES.get(name))
        for name in names or ("parameter", "step", "cause")
    }
    return pd.DataFrame({**label_columns, **numbers})
