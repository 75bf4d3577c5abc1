"""A file's own word on its status codes, as in ``Status (0 = failed, 1 = suspended)``."""

import re

import numpy as np

from bayes_sslt.reading.outcomes import FAILED, SAY_MEANINGS, SURVIVED, key, meanings
from bayes_sslt.reading.table import Table, quoted

_CODE_FIRST = re.compile(r"(?<![\w.])(-?\d) ?(?:=|:|for|if) ?([^\W\d](?:[^\W\d]|[ -](?=[^\W\d]))*)")
_CODE_LAST = re.compile(r"([^\W\d](?:[^\W\d]|[ -](?=[^\W\d]))*) ?= ?(-?\d)(?![\w.])")
# Only whole words that can mean nothing else are followed: a part of a phrase may stand after a negation.
_UNCLEAR = {"f", "s", "c", "none", "left", "right", "removed", "withdrawn", "1", "0"}
_FAILED = dict.fromkeys(
    ("uncensored", "not censored", "non-censored", "not suspended", "breakdown", "fracture", "failure observed"), FAILED
)


def _legend(text: str, *, yes_failed: bool) -> dict[str, int | None]:
    """Return the outcome that some text gives to each code; None where its words are not plain."""
    first, last = _CODE_FIRST.search(text), _CODE_LAST.search(text)
    if last and (not first or last.start(2) <= first.start()):
        pairs = [(code, said) for said, code in _CODE_LAST.findall(text)]
    else:
        pairs = _CODE_FIRST.findall(text)
    words = {word: outcome for word, outcome in meanings(yes_failed).items() if word not in _UNCLEAR} | _FAILED
    return {code: words.get(key(said).removesuffix(" else")) for code, said in pairs}


def _role(table: Table) -> str | None:
    return next((role for role in ("status", "censored") if role in table), None)


def in_header(table: Table) -> dict[str, int]:
    """Return the meanings of codes that the header of the outcomes gives, and doubt any that cannot be understood."""
    if (role := _role(table)) is None:
        return {}
    header = table.headers[role]
    legend = _legend(header, yes_failed=role == "status" and not header.lower().startswith("cens"))
    known = {code: outcome for code, outcome in legend.items() if outcome is not None}
    if legend and (not known or known.get("0", -1) == known.get("1")):
        table.warnings.append(
            f"{table.column(role)} explains its codes in words that were not understood; {SAY_MEANINGS}"
        )
        return {}
    for code, other in ("01", "10"):
        if known.get(code) in (FAILED, SURVIVED):
            known.setdefault(other, FAILED + SURVIVED - known[code])
    return known


def warn_about_titles(table: Table, outcome: np.ndarray | None) -> None:
    """Doubt the outcomes if a title or comment gives their codes another meaning."""
    if (role := _role(table)) is None or outcome is None or not table.titles:
        return
    texts, codes = table.distinct(role)
    read = {key(texts[code]): outcome[row] for code, row in zip(*np.unique(codes, return_index=True), strict=True)}
    for title in table.titles:
        legend, other = (_legend(title, yes_failed=sense) for sense in (True, False))
        said = {code: own for code, own in legend.items() if own is not None and own == other[code]}  # not yes or no
        if ("=" in title or len(said) > 1) and any(own != read.get(code, own) for code, own in said.items()):
            warning = f"{table.column(role)} is not read as the line {quoted(title)} seems to say"
            table.warnings.append(f"{warning}; {SAY_MEANINGS}")
            return
