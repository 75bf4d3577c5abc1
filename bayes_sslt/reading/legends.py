"""Legends: a file's own explanation of its status codes, as in the header ``Status (0 = failed, 1 = suspended)``."""

import re

import numpy as np

from bayes_sslt.reading.outcomes import FAILED, STATUS_VALUES_ADVICE, SURVIVED, label_key, outcomes_by_word
from bayes_sslt.reading.table import Table, quoted

_CODE_FIRST = re.compile(r"(?<![\w.])(-?\d) ?(?:=|:|for|if) ?([^\W\d](?:[^\W\d]|[ -](?=[^\W\d]))*)")
_CODE_LAST = re.compile(r"([^\W\d](?:[^\W\d]|[ -](?=[^\W\d]))*) ?= ?(-?\d)(?![\w.])")
# A phrase must match as a whole, since a part of it may be negated. These words are too ambiguous to trust at all.
_UNCLEAR = {"f", "s", "c", "none", "left", "right", "removed", "withdrawn", "1", "0"}
_MORE_FAILURE_WORDS = dict.fromkeys(
    ("uncensored", "not censored", "non-censored", "not suspended", "breakdown", "fracture", "failure observed"), FAILED
)


def _parse_legend(text: str, *, yes_failed: bool) -> dict[str, int | None]:
    """Return the outcome that the text gives to each code, or None for a code whose wording is not understood."""
    first, last = _CODE_FIRST.search(text), _CODE_LAST.search(text)
    if last and (not first or last.start(2) <= first.start()):
        pairs = [(code, phrase) for phrase, code in _CODE_LAST.findall(text)]
    else:
        pairs = _CODE_FIRST.findall(text)
    words = {
        word: outcome for word, outcome in outcomes_by_word(yes_failed).items() if word not in _UNCLEAR
    } | _MORE_FAILURE_WORDS
    return {code: words.get(label_key(phrase).removesuffix(" else")) for code, phrase in pairs}


def _status_role(table: Table) -> str | None:
    return next((role for role in ("status", "censored") if role in table), None)


def codes_in_header(table: Table) -> dict[str, int]:
    """Return the outcome of each code that the status column's header explains; warn if it is not understood."""
    role = _status_role(table)
    if role is None:
        return {}
    header = table.headers[role]
    legend = _parse_legend(header, yes_failed=role == "status" and not header.lower().startswith("cens"))
    known = {code: outcome for code, outcome in legend.items() if outcome is not None}
    if legend and (not known or known.get("0", -1) == known.get("1")):
        table.warnings.append(
            f"{table.column(role)} explains its codes in words that were not understood; {STATUS_VALUES_ADVICE}"
        )
        return {}
    for code, other in (("0", "1"), ("1", "0")):  # explaining one of 0 and 1 implies the opposite for the other
        if known.get(code) in (FAILED, SURVIVED):
            known.setdefault(other, SURVIVED if known[code] == FAILED else FAILED)
    return known


def warn_about_titles(table: Table, outcome: np.ndarray | None) -> None:
    """Warn if a title or comment line explains the status codes differently from how they were read."""
    role = _status_role(table)
    if role is None or outcome is None or not table.titles:
        return
    texts, codes = table.distinct(role)
    as_read = {
        label_key(texts[code]): outcome[row] for code, row in zip(*np.unique(codes, return_index=True), strict=True)
    }
    for title in table.titles:
        # A title does not show whether "yes" means failed, so keep only the meanings that hold either way.
        legend, other = (_parse_legend(title, yes_failed=sense) for sense in (True, False))
        stated = {code: meaning for code, meaning in legend.items() if meaning is not None and meaning == other[code]}
        is_legend = "=" in title or len(stated) > 1
        if is_legend and any(meaning != as_read.get(code, meaning) for code, meaning in stated.items()):
            warning = f"{table.column(role)} is not read as the line {quoted(title)} seems to say"
            table.warnings.append(f"{warning}; {STATUS_VALUES_ADVICE}")
            return
