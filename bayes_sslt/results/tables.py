"""The form of every answer: the interval that was asked for, and the table's labels and columns."""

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
# With one side there is nothing to shorten or balance: the bound is a quantile.
_ONE_SIDED = {
    "hpd": "posterior",
    "equal_tailed": "posterior",
    "shortest": "percentile",
    "shortest_studentized": "studentized",
}
_LABELS = ("parameter", "probability", "time", "horizon", "profile", "stress", "step", "category", "cause")
SIDES = ("both", "lower", "upper")


@dataclass(frozen=True)
class Request:
    """The interval that a user asked for. `by_default` tells that they did not name its method."""

    method: str
    level: float
    side: str
    by_default: bool = False

    @property
    def facts(self) -> dict[str, Any]:
        """What a table's ``attrs`` say of it."""
        return {"method": self.method, "level": self.level, "side": self.side}

    @property
    def signs(self) -> tuple[int, ...]:
        """The limits that are asked for: −1 for the lower, and 1 for the upper."""
        return {"both": (-1, 1), "lower": (-1,), "upper": (1,)}[self.side]

    @property
    def tail(self) -> float:
        """The chance left beyond each limit that is asked for."""
        return (1 - self.level) / (2 if self.side == "both" else 1)

    def __str__(self) -> str:
        if self.side == "both":
            return f"{100 * self.level:g}% {self.method} intervals"
        return f"{100 * self.level:g}% {_ONE_SIDED.get(self.method, self.method)} {self.side} bounds"


def labelled(quantities: Sequence[Any], numbers: dict[str, Any]) -> pd.DataFrame:
    """Return a table with a row for each quantity, or each dict of labels: those, then some columns of numbers."""
    labels = [getattr(quantity, "labels", quantity) for quantity in quantities]
    names = [name for name in _LABELS if any(name in own for own in labels)]
    columns: dict[str, Any] = {}
    for name in names or ("parameter", "step", "cause"):
        values = [own.get(name) for own in labels]
        columns[name] = pd.Series(values, dtype={"step": "Int64", "cause": object, "category": object}.get(name))
    return pd.DataFrame({**columns, **numbers})
