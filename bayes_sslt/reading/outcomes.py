"""How each row ended: failed or survived, and from which causes."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, DataError
from bayes_sslt.experiment.causes import EITHER, UNKNOWN, natural_order
from bayes_sslt.experiment.plan import MAX_CAUSES
from bayes_sslt.reading import vocabulary
from bayes_sslt.reading.headers import TWO_WAY, split_header
from bayes_sslt.reading.table import BLANKS, FULL_WIDTH, Table, cell_text, counted, quoted, some

ONLY_CAUSE = "1"
SURVIVED, FAILED, LEFT, INTERVAL = range(4)  # LEFT is a failure at some time before; −1 stands for not said
OUTCOMES = {"survived": SURVIVED, "failed": FAILED, "left": LEFT, "interval": INTERVAL}
SAY_MEANINGS = "say what each value means (failed, survived, left or interval) in the status_values option"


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


def stated_outcomes(status_values: Any) -> dict[str, int]:
    """Check the `status_values` option, and return its outcomes by key."""
    if not isinstance(status_values, Mapping | None):
        raise ArgumentError(
            f'status_values must be a dict such as {{2: "failed", 1: "survived"}}, not {status_values!r}'
        )
    return {
        key(cell_text(value)): OUTCOMES[validate.choice("meaning in status_values", meaning, OUTCOMES)]
        for value, meaning in (status_values or {}).items()
    }


@cache
def meanings(yes_failed: bool = True) -> dict[str, int]:
    """Return the outcome that each usual word stands for."""
    words = {
        FAILED: vocabulary.FAILED | (vocabulary.YES if yes_failed else vocabulary.NO),
        SURVIVED: vocabulary.SURVIVED
        | vocabulary.LIKELY_SURVIVED
        | {"s", "c", "right"}
        | (vocabulary.NO if yes_failed else vocabulary.YES),
        LEFT: vocabulary.LEFT,
        INTERVAL: vocabulary.INTERVAL,
    }
    return {word: outcome for outcome, own in words.items() for word in own}


def read_status(
    table: Table, stated: dict[str, int], *, chosen: bool, piled: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray | None:
    """Return each row's outcome, if a column gives it.

    `stated` holds the meanings that the user or the layout gives, and `chosen` tells whether the user named the
    column. `piled` picks from the rows' codes those that only occur at the very end of the test.
    """
    if "status" in table and not chosen and split_header(table.headers["status"])[0] in TWO_WAY:
        stated = _direction(table, stated, piled)
    outcome = _states(table, "status", stated) if "status" in table else None
    if "censored" not in table:
        return outcome
    other = _states(table, "censored", {} if "status" in table else stated)
    if outcome is None:
        return other
    table.check()
    complaint = f"contradicts {table.column('status')}; give failures and survivors rows of their own"
    table.flag("censored", (outcome == SURVIVED) != (other == SURVIVED), complaint)
    return outcome


def _direction(table: Table, stated: dict[str, int], piled: Callable[[np.ndarray], np.ndarray]) -> dict[str, int]:
    """In a column of censor codes, JMP has 1 for a survivor and Minitab 0. Only the rows themselves can tell which."""
    (texts, codes), header = table.distinct("status"), table.headers["status"]
    keys = np.array([key(text) for text in texts], object)
    if not (vocabulary.YES | vocabulary.NO) & set(keys) - set(stated):
        return stated
    question = (
        f"set the columns option to status={header} if 1 is a failure, or to censored={header} if 1 is a survivor"
    )
    if set(keys) != {"0", "1"} or len(last := piled(keys[codes])) != 1:
        raise DataError(f"{table.column('status')} does not say whether 1 marks a failure or a survivor; {question}")
    reading = f"{table.column('status')}, {last[0]} is read as survived, since all such rows end the test"
    if last[0] == "1":
        table.notes.append(f"In {reading}.")
    else:  # against the header's own sense
        table.warnings.append(f"in {reading}; to settle it, {question}")
    return {"0": FAILED, "1": FAILED, last[0]: SURVIVED}


def _states(table: Table, role: str, stated: dict[str, int]) -> np.ndarray:
    (texts, codes), header = table.distinct(role), table.headers[role]
    keys, usual = [key(text) for text in texts], meanings(role == "status")
    # Once the user explains one code, 0 and 1 have no meaning of their own: R counts 1 as a survivor.
    usual = {
        word: outcome
        for word, outcome in usual.items()
        if not (word.isdigit() and any(k.lstrip("-").isdigit() for k in stated))
    }
    outcomes = np.array([stated.get(k, usual.get(k, -1)) for k in keys], int)
    if (unknown := outcomes < 0).any():
        one, zero = ("1", "0") if role == "status" else ("0", "1")
        values = some([f"{text or 'empty'}=..." for text in sorted(texts)], 4)
        cure = f"{SAY_MEANINGS}: {values}"
        if "cause" not in table and "0" in keys and len(keys) > 2 and all(k.isdigit() for k in keys):
            cure += f". Only if 0 is a survivor and the others are causes, set the columns option to cause={header}"
            cure += f"; if they count the failures, to failures={header}"
        table.flag(role, unknown[codes], f"is neither failed ({one} or F) nor survived ({zero} or S); {cure}")
        table.check()
    if role == "censored" and vocabulary.YES & set(keys) - set(stated):
        table.notes.append(f"In {table.column(role)}, 1 or yes is read as survived.")
    return outcomes[codes]


def read_causes(
    table: Table,
    outcome: np.ndarray | None,
    listed: dict[str, str] | None,
    stated: dict[str, int],
    piled: Callable[[np.ndarray], np.ndarray],
) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the cause labels, and the (cause, row) array of the causes that may have failed each row."""
    failed = None if outcome is None else outcome != SURVIVED
    if "cause" in table and not any(table.distinct("cause")[0]) and len(listed or ()) < 2:
        table.ignored.append(table.headers.pop("cause"))
        del table.cells["cause"]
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

    blank, unknown, survivor = (
        among(BLANKS),
        among(vocabulary.NOT_KNOWN),
        among(vocabulary.SURVIVED | vocabulary.SURVIVOR_CODES),
    )
    if failed is None or not ("status" in table or "censored" in table):
        said = {k: outcome == SURVIVED for k, outcome in stated.items()}
        survivor |= _likely_survivors(
            table,
            texts,
            [None if k in said else k for k in plain],
            bool(survivor.any()) or failed is not None,
            piled(codes),
        )
        survivor = np.array([said.get(key(text), own) for text, own in zip(texts, survivor, strict=True)], bool)
        failed = ~survivor[codes] & (True if failed is None else failed)
        cure = "write the cause, ? if it is unknown, or S for a survivor"
        _note_meaning(table, texts, survivor, "survived")
    else:
        cure = "write the cause of this failure, or ? if it is unknown"
        table.flag("cause", failed & among(vocabulary.SURVIVED)[codes], "marks a survivor, but the status is failed")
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


def _likely_survivors(
    table: Table, texts: list[str], keys: list[str | None], known: bool, piled: np.ndarray
) -> np.ndarray:
    """Doubt each label that may mean a survivor, and return those taken so. `known`: other rows are survivors."""
    # Among the causes A, B and C the last is a cause, and among words it is short for censored.
    others = {k for k in keys if k} - {"c", "f"}
    lettered = any(len(k) == 1 and k.isalpha() for k in others) or set(keys) == {"c"}
    likely = np.array(
        [k in vocabulary.LIKELY_SURVIVED or (k == "c" and not lettered and not known) for k in keys], bool
    )
    explained = vocabulary.SURVIVED | vocabulary.SURVIVOR_CODES | vocabulary.NOT_KNOWN | BLANKS
    ends_known = any(keys[index] in explained or likely[index] for index in piled)
    for index, (text, k) in enumerate(zip(texts, keys, strict=True)):
        odd = k in vocabulary.DOUBTFUL_CODES and not (lettered and len(k) == 1 and k.isalpha())
        plain = k is not None and k not in explained and EITHER not in text and len(texts) > 1
        hinted = not known and (odd or index in piled or vocabulary.SURVIVOR_HINT.search(text))
        hinted = hinted or (index in piled and not ends_known) or vocabulary.SURVIVOR_PHRASE.search(text)
        if likely[index] or (plain and hinted):
            read, other = ("a survivor", "a cause") if likely[index] else ("a cause", "that the unit did not fail")
            table.warnings.append(
                f"in {table.column('cause')}, {quoted(text)} is read as {read}, but may mean {other}; settle it in the "
                f"status_values option, with {text}=survived or {text}=failed"
            )
    return likely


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
