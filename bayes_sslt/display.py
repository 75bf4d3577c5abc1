"""How values show themselves in a terminal, in Jupyter and in exports. Users' text stays text."""

import html
import json
import math
import re
import shlex
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

_LABELS = ("cause", "category", "profile", "probability", "time", "stress")
_WORDS = {
    "weibull": "Weibull",
    "birnbaum_saunders": "Birnbaum-Saunders",
    "delta_aic": "AIC gap",
    "log_likelihood": "log-likelihood",
    "loglogistic": "log-logistic",
    "loglinear": "log-linear law",
    "arrhenius": "Arrhenius law",
    "inverse_power": "inverse power law",
    "eyring": "Eyring law",
    "free": "a life for each step",
    "ordered": "a life for each step that never grows with stress",
    "tampered": "an acceleration for each later step",
    "mc_error": "Monte Carlo error",
    "r_hat": "R-hat",
    "ess_bulk": "effective sample size",
    "ess_tail": "effective sample size in the tails",
    "p_value": "p-value",
    "sd": "standard deviation",
}
_MULTIPLES = {"ten": 10.0, "hundred": 100.0, "thousand": 1e3, "million": 1e6}
_MULTIPLE = re.compile(rf"(?:({'|'.join(_MULTIPLES)})s?|(10+)s?)(?: of)? (.+)", re.IGNORECASE)
_METHODS = {
    "calibrated": "calibrated likelihood",
    "profile": "profile likelihood",
    "zero_failure": "zero-failure",
    "posterior": "credible",
    "wald": "Wald",
    "log_wald": "log-Wald",
    "bca": "bias-corrected bootstrap",
    "hpd": "highest-density",
    "equal_tailed": "equal-tailed",
}
# A bracket or a star at a line's start would be read as an argument of the line break before it.
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': "''"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def cells(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table as text, with five significant digits and blanks where a label does not apply."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if 1e5 <= abs(value) < 1e9 else f"{value:.5g}"
        return "" if value is None or value is pd.NA else str(value)

    values = pd.DataFrame(table).astype(object)
    for label in values.columns.intersection(_LABELS):
        values[label] = values[label].where(values[label].notna(), "")
    return values.map(text)


def plain(table: pd.DataFrame) -> str:
    """Write a table as text."""
    return cells(table).to_string(index=False)


def captioned(caption: str, table: pd.DataFrame, notes: Iterable[object] = ()) -> str:
    """Write a table as HTML between a caption and notes."""
    return _framed(caption, cells(table).to_html(index=False, border=0), notes)


def _framed(caption: str, body: str, notes: Iterable[object] = ()) -> str:
    def paragraphs(lines: Iterable[object]) -> str:
        return "".join(f"<p>{html.escape(str(line))}</p>" for line in lines)

    # These classes stop Jupyter from reading a label such as $x_1$ as mathematics.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}{paragraphs(caption.splitlines())}{body}{paragraphs(notes)}</div>"


def latex(table: pd.DataFrame) -> str:
    """Write a table as LaTeX for booktabs."""

    def line(texts: Iterable[object]) -> str:
        return " & ".join(" ".join(str(text).split()).translate(_LATEX) for text in texts) + r" \\"

    body = map(line, cells(table).to_numpy())
    rules = [rf"\begin{{tabular}}{{{'l' * table.shape[1]}}}", r"\toprule", line(table.columns), r"\midrule"]
    return "\n".join([*rules, *body, r"\bottomrule", r"\end{tabular}", ""])


def escape_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table in which no text starts as a spreadsheet formula does: such text gets an apostrophe."""

    def text(value: Any) -> Any:
        risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if risky and not value[1:].replace(".", "", 1).isdigit() else value

    safe = pd.DataFrame(table).rename(columns=text, index=text)
    for index, kind in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            safe.isetitem(index, safe.iloc[:, index].map(text))
    return safe


class Table(pd.DataFrame):
    """A DataFrame that shows the caption in its ``attrs``, and keeps labels as text in CSV and Excel files."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def __repr__(self) -> str:
        body = self.to_string(max_rows=pd.get_option("display.max_rows"))
        return f"{self.attrs['caption']}\n{body}" if "caption" in self.attrs else body

    def _repr_html_(self) -> str:
        return _framed(self.attrs.get("caption", ""), super()._repr_html_() or "")

    def to_csv(self, *arguments: Any, **options: Any) -> Any:
        """Write CSV as pandas does, with an apostrophe before text that a spreadsheet would run."""
        return escape_formulas(self).to_csv(*arguments, **options)

    def to_excel(self, *arguments: Any, **options: Any) -> None:
        """Write a workbook as pandas does, with an apostrophe before text that it would run."""
        escape_formulas(self).to_excel(*arguments, **options)


def titled(table: pd.DataFrame, caption: str, **facts: Any) -> pd.DataFrame:
    """Return a table that shows a caption, and holds some facts in its ``attrs``."""
    result = Table(table)
    result.attrs = {"caption": caption, **facts}
    return result


def figure(value: float, *, down: bool = False, up: bool = False) -> str:
    """Write a number to three significant digits. A lower bound is rounded `down`, and an upper one `up`."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "unbounded"
    if value == round(value) and abs(value) < 1e3:
        return f"{value:.0f}"
    if (down or up) and value > 1e-300:
        unit = 10.0 ** (math.floor(math.log10(value)) - 2)
        value = (math.floor(value / unit + 1e-9) if down else math.ceil(value / unit - 1e-9)) * unit
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 1e3 <= abs(rounded) < 1e9 else f"{value:#.3g}".rstrip(".")


def share(value: float) -> str:
    """Write a share in percent, avoiding 0% and 100%, which would read as certainty."""
    return "over 99%" if value > 0.995 else "under 1%" if value < 0.005 else f"{value:.0%}"


def counted(number: int, noun: str) -> str:
    """Write ``1 unit`` or ``2,000 units``."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def sentence(text: object) -> str:
    """Write a message as a sentence, with a capital and a full stop."""
    return f"{str(text)[:1].upper()}{str(text)[1:]}."


def p_value(value: float) -> str:
    """Write a p-value to two digits."""
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"


def acceptance(names: Sequence[str]) -> str:
    """Write the argument and the flags that accept some failed checks."""
    flags = " ".join(f"--accept {shlex.quote(name)}" for name in names)
    return f"accept={json.dumps(list(names) if len(names) > 1 else names[0], ensure_ascii=False)} ({flags})"


def method_name(method: str) -> str:
    """Write a kind of interval in words."""
    return _METHODS.get(method, method.replace("_", " "))


def words(name: Any) -> str:
    """Write a name from the interface in words."""
    return _WORDS.get(name, str(name).replace("_", " "))


def plain_unit(unit: str | None) -> tuple[float, str | None]:
    """Take a unit such as ``hundreds of hours`` apart, into 100 and ``hours``."""
    if not (match := _MULTIPLE.fullmatch((unit or "").strip())):
        return 1.0, unit
    return _MULTIPLES[match[1].lower()] if match[1] else float(match[2]), match[3]


def time(value: float, unit: str | None, **rounding: bool) -> str:
    """Write a time in a plain unit."""
    multiple, unit = plain_unit(unit)
    text = figure(value * multiple, **rounding)
    return f"{text} {unit or 'time units'}" if math.isfinite(value) else text
