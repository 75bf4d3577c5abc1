"""Reading each row's outcome (failed or survived) and its causes of failure, from the status and cause columns."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, DataError
from bayes_sslt.experiment.causes import EITHER, UNKNOWN, natural_order
from bayes_sslt.experiment.plan import MAX_CAUSES
from bayes_sslt.reading import vocabulary
from bayes_sslt.reading.headers import CENSOR_CODE_NAMES, split_header
from bayes_sslt.reading.table import BLANKS, FULL_WIDTH, Table, cell_text, counted, quoted, short_list

OutcomeName: TypeAlias = Literal["failed", "survived", "left", "interval"]
StatusValues: TypeAlias = Mapping[str, OutcomeName] | Mapping[int, OutcomeName] | Mapping[str | int, OutcomeName]
CodeFilter: TypeAlias = Callable[[np.ndarray], np.ndarray]  # `codes_only_at_end`, bound to a table's times and counts

ONLY_CAUSE = "1"  # the label of the cause when the source names none
NOT_STATED, SURVIVED, FAILED, LEFT, INTERVAL = range(-1, 4)  # LEFT and INTERVAL are left- and interval-censored
OUTCOMES = {"survived": SURVIVED, "failed": FAILED, "left": LEFT, "interval": INTERVAL}
STATUS_VALUES_ADVICE = "say what each value means (failed, survived, left or interval) in the status_values option"


def label_key(text: str) -> str:
    """Normalise a label, so that its spellings compare equal: `Fan`, `FAN` and `fan.`, or `1`, `01` and `1,0`."""
    text = text.translate(FULL_WIDTH).removesuffix(".")
    number = re.fullmatch(r"0*(\d+)(,00?)?", text)
    return number[1] if number else text.casefold()


def listed_causes(causes: Any) -> dict[str, str] | None:
    """Check the `causes` option, and return its labels, keyed by their normalised form."""
    if causes is None:
        return None
    labels = [cell_text(cause) for cause in validate.listed(causes)]
    if not labels or any(label_key(text) in ("", UNKNOWN) or EITHER in text for text in labels):
        raise ArgumentError(f"causes must list labels that are not empty, ? or joined by |, not {causes!r}")
    by_key = {label_key(text): text for text in labels}
    if len(by_key) < len(labels):
        raise ArgumentError(f"causes lists a label twice: {short_list(labels)}; case and spacing do not count")
    return by_key


def stated_outcomes(status_values: Any) -> dict[str, int]:
    """Check the `status_values` option, and return the outcome of each normalised value."""
    if not isinstance(status_values, Mapping | None):
        raise ArgumentError(
            f'status_values must be a dict such as {{2: "failed", 1: "survived"}}, not {status_values!r}'
        )
    return {
        label_key(cell_text(value)): OUTCOMES[validate.choice("meaning in status_values", meaning, OUTCOMES)]
        for value, meaning in (status_values or {}).items()
    }


@cache
def outcomes_by_word(yes_failed: bool = True) -> dict[str, int]:
    """Return the outcome that each usual word stands for. `yes_failed` says whether "yes" and 1 mean a failure."""
    words = {
        FAILED: vocabulary.FAILED | (vocabulary.YES if yes_failed else vocabulary.NO),
        SURVIVED: vocabulary.SURVIVED
        | vocabulary.LIKELY_SURVIVED
        | {"s", "c", "right"}
        | (vocabulary.NO if yes_failed else vocabulary.YES),
        LEFT: vocabulary.LEFT,
        INTERVAL: vocabulary.INTERVAL,
    }
    return {word: outcome for outcome, synonyms in words.items() for word in synonyms}


def codes_only_at_end(codes: np.ndarray, time: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the codes that occur only at the test's last time, and for several units, as a code for survivors does."""
    if not len(time) or not np.ptp(time):
        return codes[:0]
    rows = pd.DataFrame({"time": time, "count": count}).groupby(codes).agg({"time": "min", "count": "sum"})
    return rows.index[(rows["time"] == time.max()) & (rows["count"] > 1)].to_numpy()


def read_status(
    table: Table, stated: dict[str, int], *, named_by_user: bool, only_at_end: CodeFilter
) -> np.ndarray | None:
    """Return each row's outcome, or None if there is no status or censored column.

    `stated` gives the outcomes of the codes that the user, a legend or the file's format has explained.
    """
    if "status" in table and not named_by_user and split_header(table.headers["status"])[0] in CENSOR_CODE_NAMES:
        stated = _infer_censor_coding(table, stated, only_at_end)
    outcome = _parse_status_column(table, "status", stated) if "status" in table else None
    if "censored" not in table:
        return outcome
    other = _parse_status_column(table, "censored", {} if "status" in table else stated)
    if outcome is None:
        return other
    table.raise_if_flagged()
    problem = f"contradicts {table.column('status')}; give failures and survivors rows of their own"
    table.flag("censored", (outcome == SURVIVED) != (other == SURVIVED), problem)
    return outcome


def _infer_censor_coding(table: Table, stated: dict[str, int], only_at_end: CodeFilter) -> dict[str, int]:
    """Infer from the rows whether 1 marks a survivor, as in JMP, or 0 does, as in Minitab; return the codes."""
    (texts, codes), header = table.distinct("status"), table.headers["status"]
    keys = np.array([label_key(text) for text in texts], object)
    if not (vocabulary.YES | vocabulary.NO) & set(keys) - set(stated):
        return stated
    question = (
        f"set the columns option to status={header} if 1 is a failure, or to censored={header} if 1 is a survivor"
    )
    end_codes = only_at_end(keys[codes]) if set(keys) == {"0", "1"} else keys[:0]
    if len(end_codes) != 1:
        raise DataError(f"{table.column('status')} does not say whether 1 marks a failure or a survivor; {question}")
    reading = f"{table.column('status')}, {end_codes[0]} is read as survived, since all such rows end the test"
    if end_codes[0] == "1":
        table.notes.append(f"In {reading}.")
    else:  # the header suggests the opposite, that 1 is censored
        table.warnings.append(f"in {reading}; to settle it, {question}")
    return {"0": FAILED, "1": FAILED, end_codes[0]: SURVIVED}


def _parse_status_column(table: Table, role: str, stated: dict[str, int]) -> np.ndarray:
    (texts, codes), header = table.distinct(role), table.headers[role]
    keys, usual = [label_key(text) for text in texts], outcomes_by_word(role == "status")
    # Once the user explains one numeric code, 0 and 1 lose their usual meanings: R may code a survivor as 1.
    if any(code.lstrip("-").isdigit() for code in stated):
        usual = {word: outcome for word, outcome in usual.items() if not word.isdigit()}
    outcomes = np.array([stated.get(code, usual.get(code, NOT_STATED)) for code in keys], int)
    unknown = outcomes == NOT_STATED
    if unknown.any():
        one, zero = ("1", "0") if role == "status" else ("0", "1")
        values = short_list([f"{text or 'empty'}=..." for text in sorted(texts)], 4)
        advice = f"{STATUS_VALUES_ADVICE}: {values}"
        if "cause" not in table and "0" in keys and len(keys) > 2 and all(code.isdigit() for code in keys):
            advice += f". Only if 0 is a survivor and the others are causes, set the columns option to cause={header}"
            advice += f"; if they count the failures, to failures={header}"
        table.flag(role, unknown[codes], f"is neither failed ({one} or F) nor survived ({zero} or S); {advice}")
        table.raise_if_flagged()
    if role == "censored" and vocabulary.YES & set(keys) - set(stated):
        table.notes.append(f"In {table.column(role)}, 1 or yes is read as survived.")
    return outcomes[codes]


def read_causes(
    table: Table,
    outcome: np.ndarray | None,
    listed: dict[str, str] | None,
    stated: dict[str, int],
    only_at_end: CodeFilter,
) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the cause labels, and a (cause, row) array that marks each row's possible causes; none for a survivor.

    `listed` and `stated` are the checked `causes` and `status_values` options.
    """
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
    unlisted = [None if label_key(text) in (listed or ()) else label_key(text) for text in texts]

    def among(words: frozenset[str]) -> np.ndarray:
        return np.array([label in words for label in unlisted], bool)

    blank, unknown = among(BLANKS), among(vocabulary.NOT_KNOWN)
    survivor = among(vocabulary.SURVIVED | vocabulary.SURVIVOR_CODES)
    if failed is None or not ("status" in table or "censored" in table):  # the cause column marks the survivors
        stated_survivor = {label: meaning == SURVIVED for label, meaning in stated.items()}
        unexplained = [None if label in stated_survivor else label for label in unlisted]
        has_survivors = bool(survivor.any()) or failed is not None
        survivor |= _likely_survivors(table, texts, unexplained, has_survivors, only_at_end(codes))
        survivor = np.array([stated_survivor.get(label_key(text), survivor[i]) for i, text in enumerate(texts)], bool)
        failed = ~survivor[codes] & (True if failed is None else failed)
        advice = "write the cause, ? if it is unknown, or S for a survivor"
        _note_meaning(table, texts, survivor, "survived")
    else:
        advice = "write the cause of this failure, or ? if it is unknown"
        table.flag("cause", failed & among(vocabulary.SURVIVED)[codes], "marks a survivor, but the status is failed")
        if ignored := (~failed & ~(blank | unknown | survivor)[codes]).sum():
            table.notes.append(f"The cause is ignored in {counted(ignored, 'row')} whose status is survived.")
    table.flag("cause", failed & blank[codes], f"names no cause; {advice}")
    return _cause_matrix(table, failed, blank, unknown, listed)


def _cause_matrix(
    table: Table, failed: np.ndarray, blank: np.ndarray, unknown: np.ndarray, listed: dict[str, str] | None
) -> tuple[tuple[str, ...], np.ndarray]:
    """Merge the spellings of each cause, and expand masked causes such as ``1|2``. Return what `read_causes` does.

    `blank` and `unknown` have one flag for each distinct cell of the cause column.
    """
    texts, codes = table.distinct("cause")
    uses = np.bincount(codes[failed], minlength=len(texts))
    _note_meaning(table, texts, unknown & (uses > 0), "a failure from any of the causes")
    candidates = {i: _candidate_causes(texts[i]) for i in np.flatnonzero((uses > 0) & ~blank & ~unknown)}
    spellings: dict[str, Counter[str]] = {}
    for index, named in candidates.items():
        for part in named:
            spellings.setdefault(label_key(part), Counter())[part] += uses[index]
    by_key = (
        listed or {name: _commonest_spelling(counts) for name, counts in spellings.items()} or {ONLY_CAUSE: ONLY_CAUSE}
    )
    _check_number_of_causes(table, list(by_key.values()))
    order = sorted(by_key, key=lambda name: (natural_order(by_key[name]), name))
    labels = tuple(by_key[name] for name in order)

    possible, invalid = np.zeros((len(order), len(texts)), bool), np.zeros(len(texts), bool)
    possible[:, unknown] = True
    for index, named in candidates.items():
        keys = set(map(label_key, named))
        possible[:, index] = [name in keys for name in order]
        invalid[index] = not keys <= set(order) or bool(keys & {"", UNKNOWN})
    problem = f"is not among the causes ({short_list(list(labels))}); add it to the causes option"
    table.flag("cause", failed & invalid[codes], problem if listed else "is not a set of causes like 1|2")
    for name, counts in sorted(spellings.items()):
        others = sorted(set(counts) - {by_key[name]}) if name in by_key else []
        if others:
            table.notes.append(f"Merged {short_list(list(map(quoted, others)))} into cause {quoted(by_key[name])}.")
    return labels, possible[:, codes] & failed


def _likely_survivors(
    table: Table, texts: list[str], keys: list[str | None], has_survivors: bool, end_indices: np.ndarray
) -> np.ndarray:
    """Warn of each label in the cause column that may mean a survivor, and flag those that are read as one.

    `keys` are the normalised `texts`, with None for those that the user has explained. `end_indices` are the
    positions of the labels that occur only at the end of the test.
    """
    # Among the causes A, B and C the last is a cause, but among words it is short for censored.
    others = {label for label in keys if label} - {"c", "f"}
    lettered = any(len(label) == 1 and label.isalpha() for label in others) or set(keys) == {"c"}
    c_is_censored = not lettered and not has_survivors
    likely = np.array([label in vocabulary.LIKELY_SURVIVED or (label == "c" and c_is_censored) for label in keys], bool)
    understood = vocabulary.SURVIVED | vocabulary.SURVIVOR_CODES | vocabulary.NOT_KNOWN | BLANKS
    end_understood = any(keys[index] in understood or likely[index] for index in end_indices)
    for index, (text, label) in enumerate(zip(texts, keys, strict=True)):
        is_cause = label is not None and label not in understood and EITHER not in text and len(texts) > 1
        ambiguous = label in vocabulary.AMBIGUOUS_CODES and not (lettered and len(label) == 1 and label.isalpha())
        weak_hint = ambiguous or index in end_indices or vocabulary.SURVIVOR_HINT.search(text)
        strong_hint = (index in end_indices and not end_understood) or vocabulary.SURVIVOR_PHRASE.search(text)
        if likely[index] or (is_cause and (strong_hint or (weak_hint and not has_survivors))):
            read, other = ("a survivor", "a cause") if likely[index] else ("a cause", "that the unit did not fail")
            table.warnings.append(
                f"in {table.column('cause')}, {quoted(text)} is read as {read}, but may mean {other}; settle it in the "
                f"status_values option, with {text}=survived or {text}=failed"
            )
    return likely


def _candidate_causes(text: str) -> list[str]:
    return [cell_text(part) for part in text.split(EITHER)]


def _commonest_spelling(spellings: Counter[str]) -> str:
    """Return the commonest spelling. Ties go by the spelling itself, never by the order of the rows."""
    return min(spellings, key=lambda text: (-spellings[text], len(text), text.isupper(), text))


def _note_meaning(table: Table, texts: Sequence[str], chosen: np.ndarray, meaning: str) -> None:
    if shown := sorted({quoted(texts[index]) for index in np.flatnonzero(chosen).tolist()} - {quoted(UNKNOWN)}):
        table.notes.append(
            f"Cause {short_list(shown)} is read as {meaning}; to make it a cause, list it in the causes option."
        )


def _check_number_of_causes(table: Table, labels: list[str]) -> None:
    if len(labels) > MAX_CAUSES:
        raise DataError(
            f"there are {len(labels)} causes ({short_list(list(map(quoted, labels)), 3)}), past the limit of "
            f"{MAX_CAUSES}; group them, or check that {table.column('cause')} holds the causes"
        )
