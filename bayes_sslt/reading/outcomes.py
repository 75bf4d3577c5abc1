"""How each row ended: failed or survived, and from which causes."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, DataError
from bayes_sslt.experiment.causes import EITHER, UNKNOWN, natural_order
from bayes_sslt.experiment.plan import MAX_CAUSES
from bayes_sslt.reading.headers import TWO_WAY, split_header
from bayes_sslt.reading.table import BLANKS, FULL_WIDTH, Table, cell_text, counted, quoted, some

ONLY_CAUSE = "1"
YES, NO = {"1", "true", "yes", "y"}, {"0", "false", "no", "n"}
SURVIVED = {
    *("censored", "right censored", "right-censored", "suspended", "suspension", "survived", "survivor"),
    *("no failure", "not failed", "unfailed", "withdrawn", "removed", "running", "alive", "working"),
    *("ok", "pass", "passed", "none", "runout", "run-out"),
}
FAILED = {"f", "failed", "fail", "failure", "event", "dead", "died", "broken"}
# Beside a status column these are ordinary cause labels.
SURVIVOR_CODES = {"0", "s"}
NOT_KNOWN = {UNKNOWN, "unknown", "masked", "undetermined"}


def key(text: str) -> str:
    """Return what all spellings of a label share: `Fan`, `FAN` and `fan.`, or `1`, `01` and `1,0`."""
    text = text.translate(FULL_WIDTH).removesuffix(".")
    number = re.fullmatch(r"0*(\d+)(,00?)?", text)
    return number[1] if number else text.casefold()


def listed_causes(causes: Any) -> dict[str, str] | None:
    """Check the `causes` option, and return its labels by key."""
    if causes is None:
        return None
    labels = [cell_text(cause) for cause in validate.listed(causes)]
    if not labels or any(key(text) in ("", UNKNOWN) or EITHER in text for text in labels):
        raise ArgumentError(f"causes must list labels that are not empty, ? or joined by |, not {causes!r}")
    if len(by_key := {key(text): text for text in labels}) < len(labels):
        raise ArgumentError(f"causes lists a label twice: {some(labels)}; case and spacing do not count")
    return by_key


def read_status(table: Table, *, chosen: bool) -> np.ndarray | None:
    """Return whether each row failed, if a column says so. `chosen`: the user named that column."""
    _check_doubtful(table)
    failed = _states(table, "status", chosen) if "status" in table else None
    if "censored" not in table:
        return failed
    uncensored = _states(table, "censored", chosen)
    if failed is not None:
        table.check()
        complaint = f"contradicts {table.column('status')}; give failures and survivors rows of their own"
        table.flag("censored", failed != uncensored, complaint)
    return uncensored


def _meanings(yes_failed: bool) -> dict[str, bool]:
    words = dict.fromkeys(FAILED, True) | dict.fromkeys(SURVIVED | {"s", "c"}, False)
    return words | dict.fromkeys(YES, yes_failed) | dict.fromkeys(NO, not yes_failed)


def _states(table: Table, role: str, chosen: bool) -> np.ndarray:
    texts, codes = table.distinct(role)
    keys, meanings, header = [key(text) for text in texts], _meanings(role == "status"), table.headers[role]
    if role == "status" and not chosen and split_header(header)[0] in TWO_WAY and (YES | NO) & set(keys):
        raise DataError(
            f"{table.column(role)} does not say whether 1 marks a failure or a survivor; set the columns "
            f"option to status={header} if 1 is a failure, or to censored={header} if 1 is a survivor"
        )
    one, zero = ("1", "0") if role == "status" else ("0", "1")
    table.flag(
        role,
        np.array([k not in meanings for k in keys], bool)[codes],
        f"is neither failed ({one} or F) nor survived ({zero} or S); if the column holds something else, "
        f"say so in the columns option (cause={header}, or {role}=none)",
    )
    if role == "censored" and YES & set(keys):
        table.notes.append(f"In {table.column(role)}, 1 or yes is read as survived.")
    return np.array([meanings.get(k, False) for k in keys], bool)[codes]


def _check_doubtful(table: Table) -> None:
    if "status?" not in table or "censored" in table or "cause" in table:
        return
    meanings = _meanings(yes_failed=True)
    if {meanings.get(key(text)) for text in table.distinct("status?")[0]} == {True, False}:
        raise DataError(
            f"{table.column('status?')} may tell failures from survivors; set the columns option to "
            f"status={table.headers['status?']} if it does, or to status=none"
        )


def read_causes(
    table: Table, failed: np.ndarray | None, listed: dict[str, str] | None
) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the cause labels, and the (cause, row) array of the causes that may have failed each row."""
    if "cause" not in table:
        if listed and len(listed) > 1:
            raise DataError(
                f"causes lists {len(listed)} causes, but no column of causes was found; "
                "name it in the columns option (cause=HEADER)"
            )
        if failed is None:
            table.notes.append("With no status or cause column, every row is read as a failure.")
        labels = tuple(listed.values()) if listed else (ONLY_CAUSE,)
        return labels, (np.ones(len(table), bool) if failed is None else failed)[None]

    texts, codes = table.distinct("cause")
    # A label that the user lists is a cause, whatever it would otherwise mean.
    plain = [None if key(text) in (listed or ()) else key(text) for text in texts]

    def among(words: set[str] | frozenset[str]) -> np.ndarray:
        return np.array([k in words for k in plain], bool)

    blank, unknown, survivor = among(BLANKS), among(NOT_KNOWN), among(SURVIVED | SURVIVOR_CODES)
    if failed is None:
        failed = ~survivor[codes]
        cure = "write the cause, ? if it is unknown, or S for a survivor"
        _note_meaning(table, texts, survivor, "survived")
    else:
        cure = "write the cause of this failure, or ? if it is unknown"
        table.flag("cause", failed & among(SURVIVED)[codes], "marks a survivor, but the status is failed")
        if stray := (~failed & ~(blank | unknown | survivor)[codes]).sum():
            table.notes.append(f"The cause is ignored in {counted(stray, 'row')} whose status is survived.")
    table.flag("cause", failed & blank[codes], f"names no cause; {cure}")

    uses = np.bincount(codes[failed], minlength=len(texts))
    _note_meaning(table, texts, unknown & (uses > 0), "a failure from any of the causes")
    parts = {i: _parts(texts[i]) for i in np.flatnonzero((uses > 0) & ~blank & ~unknown)}
    spellings: dict[str, Counter[str]] = {}
    for index, named in parts.items():
        for part in named:
            spellings.setdefault(key(part), Counter())[part] += uses[index]
    by_key = listed or {k: _usual(counts) for k, counts in spellings.items()} or {ONLY_CAUSE: ONLY_CAUSE}
    _check_number(table, list(by_key.values()))
    order = sorted(by_key, key=lambda k: (natural_order(by_key[k]), k))
    labels = tuple(by_key[k] for k in order)

    possible, strange = np.zeros((len(order), len(texts)), bool), np.zeros(len(texts), bool)
    possible[:, unknown] = True
    for index, named in parts.items():
        keys = set(map(key, named))
        possible[:, index] = [k in keys for k in order]
        strange[index] = not keys <= set(order) or bool(keys & {"", UNKNOWN})
    complaint = f"is not among the causes ({some(list(labels))}); add it to the causes option"
    table.flag("cause", failed & strange[codes], complaint if listed else "is not a set of causes like 1|2")
    for k, counts in sorted(spellings.items()):
        if k in by_key and (others := sorted(set(counts) - {by_key[k]})):
            table.notes.append(f"Merged {some(list(map(quoted, others)))} into cause {quoted(by_key[k])}.")
    return labels, possible[:, codes] & failed


def _parts(text: str) -> list[str]:
    return [cell_text(part) for part in text.split(EITHER)]


def _usual(spellings: Counter[str]) -> str:
    """Return the commonest spelling. Ties go by the spelling itself, never by the order of the rows."""
    return min(spellings, key=lambda text: (-spellings[text], len(text), text.isupper(), text))


def _note_meaning(table: Table, texts: Sequence[str], chosen: np.ndarray, meaning: str) -> None:
    if shown := sorted({quoted(texts[index]) for index in np.flatnonzero(chosen).tolist()} - {quoted(UNKNOWN)}):
        table.notes.append(
            f"Cause {some(shown)} is read as {meaning}; to make it a cause, list it in the causes option."
        )


def _check_number(table: Table, labels: list[str]) -> None:
    if len(labels) > MAX_CAUSES:
        raise DataError(
            f"there are {len(labels)} causes ({some(list(map(quoted, labels)), 3)}), past the limit of "
            f"{MAX_CAUSES}; group them, or check that {table.column('cause')} holds the causes"
        )
