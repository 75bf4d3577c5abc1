"""The package's names and numbers, as an engineer would say them."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.display import plain_unit, words
from bayes_sslt.experiment.data import Data
from bayes_sslt.model.model import Model
from bayes_sslt.model.relations import SLOPES
from bayes_sslt.results.quantities import life_probability

FITS = {"mle": "maximum-likelihood", "bootstrap": "bootstrap", "bayes": "Bayesian"}
_SLOPES = {"arrhenius": "activation energy, eV", "eyring": "activation energy, eV", "inverse_power": "power of stress"}
_MEASURED = ("estimate", "sd", "lower", "upper")
_TIMES = ("scale", "central_scale", "quantile", "mean_life", "equivalent_time", "as_built", "redesigned", "assumptions")
_EXACT = ("probability", "stress", "step", "failures", "units")


@dataclass(frozen=True)
class Formatter:
    """Writes the results of one model and its data in words, with units and three significant digits."""

    model: Model
    data: Data

    @property
    def unit(self) -> tuple[float, str | None]:
        """The data's unit of time as a multiple and a plain unit: 100 and hours, for hundreds of hours."""
        return plain_unit(self.data.layout.time_unit)

    def time(self, value: float, **rounding: bool) -> str:
        """Write a time with its unit."""
        return display.time(value, self.data.layout.time_unit, **rounding)

    def cause(self, label: str) -> str:
        """Name a cause within a sentence."""
        text = self.data._cause_text(label)
        return f"the {text}" if label in self.data.cause_names else text

    @property
    def model_text(self) -> str:
        """The model, as a list of phrases."""
        model, causes = self.model, self.data.causes
        families = [" ".join(map(words, family.name.split())) for family in model.families(causes)]
        if len(set(families)) > 1:
            families = [f"{family} for {self.cause(cause)}" for family, cause in zip(families, causes, strict=True)]
        parts = [" and ".join(dict.fromkeys(families)), " and ".join(map(words, validate.listed(model.relation)))]
        if model.interaction:
            parts.append("their interaction")
        if model.monotone is True:
            parts.append("life never grows with stress")
        elif model.monotone:
            numbers = (str(SLOPES.index(slope) + 1) for slope in model._monotone_slopes)
            parts.append(f"life never grows with stress {' or '.join(numbers)}")
        if model.history == "failure_rate":
            parts.append("the failure-rate history")
        parts += [f"the same {self.parameter(view).split(',')[0]} for all causes" for view in model.shared]
        if model.dependence:
            parts.append(str(model.dependence))
        if model.lag:
            parts.append(f"a lag of {self.time(model.lag)}")
        parts += [f"{self.parameter(view, raw=True)} fixed at {x}" for view, x in model.to_dict()["fixed"].items()]
        return "; ".join(parts)

    def parameter(self, name: str, *, raw: bool = False) -> str:
        """Name a parameter or a life, with its unit. That is the plain unit, or the data's own if `raw`."""
        laws, time_unit = (
            dict(zip(SLOPES, validate.listed(self.model.relation), strict=False)),
            self.data.layout.time_unit,
        )
        if name in laws and laws[name] not in ("free", "ordered", "tampered"):
            text = (
                "log of the ratio of lives" if laws[name] == "factor" else _SLOPES.get(laws[name], "slope of log life")
            )
            return f"{text} (stress {SLOPES.index(name) + 1})" if len(laws) > 1 and laws[name] != "factor" else text
        if name == "intercept" and time_unit:
            return f"intercept, log of {time_unit}"
        unit, power = time_unit if raw else self.unit[1], _power_of_time(name)
        if not (power and unit):
            return words(name)
        return f"{words(name)}, {unit if power > 0 else 'per ' + unit.removesuffix('s')}"

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table as text for people, with no empty column."""
        text, multiple, quantity = display.cells(table), self.unit[0], table.attrs.get("quantity", "")
        named = next((name for name in ("parameter", "life") if name in table), None)
        names = table[named] if named else [quantity] * len(table)
        factors = [multiple ** _power_of_time(name) for name in names]
        for column in table.select_dtypes(float).columns.difference([*_EXACT, "r_hat", "log_likelihood"]):
            factor = factors if column in _MEASURED else multiple if column in ("time", "horizon") else 1
            text[column] = (table[column] * factor).map(
                "{:,.10g}".format if column in ("time", "horizon") else display.figure
            )
        if "r_hat" in table:
            text["r_hat"] = table["r_hat"].map("{:.3f}".format)
        if named:
            text[named] = [self.parameter(name) for name in names]
        if "cause" in table:
            text["cause"] = self._cause_column(text["cause"], has_total=bool(quantity))
        headers = {f"cause {label}": self.data._cause_text(label) for label in self.data.causes}
        headers |= {name: f"{name}, {self.unit[1]}" for name in ("time", "horizon") if self.unit[1]}
        headers["estimate"] = "estimate" + "".join(self.parameter(quantity).partition(",")[1:])
        text = text.loc[:, (text != "").any() | text.empty]
        return text.rename(columns=lambda name: headers.get(name) or words(name))

    def _cause_column(self, labels: pd.Series, *, has_total: bool) -> list[str]:
        """Name each row's cause. The column is left empty, and so dropped, if the data have only one."""
        if len(self.data.causes) == 1:
            return [""] * len(labels)
        names = {label: self.data._cause_text(label).removeprefix("cause ") for label in self.data.causes}
        names[""] = "all" if has_total and labels.any() else ""
        return [names.get(label, label) for label in labels]

    def caption(self, table: pd.DataFrame) -> str:
        """Return a table's caption, with its method in words."""
        caption, method = table.attrs.get("caption", ""), table.attrs.get("method")
        return caption.replace(f"% {method} ", f"% {display.method_name(method)} ", 1) if method else caption

    def block(self, heading: str, table: pd.DataFrame) -> str:
        """Write a table under its heading and its caption."""
        return f"{heading}{self.caption(table)}\n{self.table(table).to_string(index=False)}"


def _power_of_time(name: Any) -> int:
    """Return 1 for a quantity that is a time, −1 for a rate, and 0 for any other."""
    if name in _TIMES or life_probability(name) is not None:
        return 1
    return -1 if name in ("rate", "hazard") else 0
