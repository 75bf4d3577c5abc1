"""Reading a file's bytes within a size limit, and decoding them as text."""

import codecs
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from bayes_sslt.errors import DataError
from bayes_sslt.reading.limits import MEGABYTE
from bayes_sslt.validate import Error

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
# Where the zero bytes fall in two ASCII characters, for files saved without a byte-order mark.
ZERO_BYTE_PATTERNS = {
    rb"[^\0]\0\0\0": "UTF-32-LE",
    rb"\0\0\0[^\0]": "UTF-32-BE",
    rb"([^\0]\0){2}": "UTF-16-LE",
    rb"(\0[^\0]){2}": "UTF-16-BE",
}
SAMPLE_BYTES = 100_000


class Decoded(NamedTuple):
    """Text with plain line ends, and the encoding that gave it."""

    text: str
    encoding: str
    guessed: bool


def read_bytes(path: Any, limit: int, error: Error = DataError) -> bytes:
    """Return the content of a file of at most `limit` bytes."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            # A pipe reports no size, so the reading is bounded as well.
            too_large = os.fstat(file.fileno()).st_size > limit
            content = b"" if too_large else file.read(limit + 1)
    except FileNotFoundError:
        raise error(f"there is no file {path}; check its name and folder") from None
    except (OSError, ValueError) as problem:
        reason = "it is a folder" if os.path.isdir(path) else getattr(problem, "strerror", problem)
        raise error(f"cannot read {Path(path)}: {reason}") from None
    if too_large or len(content) > limit:
        raise error(f"{path} is larger than the limit of {limit / MEGABYTE:g} MB")
    return content


def decode(content: bytes, encoding: str | None = None) -> Decoded:
    """Decode a text file, by its byte-order mark, as UTF-8, or by the likeliest code page."""
    stated = encoding or _unicode_encoding(content)
    name, guessed = stated or "UTF-8", False
    try:
        text = content.decode(name)
    except LookupError:
        raise DataError(f"unknown encoding {name!r}; try utf-8, utf-16 or cp1252") from None
    except ValueError as problem:
        if stated:
            raise DataError(f"the file is not {name} text ({problem}); set the encoding option") from None
        _check_not_damaged(content)
        name, guessed = _guess_code_page(content), True
        text = content.decode(name, errors="replace")
    for character in "\0\ufffd" if guessed else "\0":
        if character in text:
            raise _bad_byte_error(text, character, name)
    # Files joined end to end keep their byte-order marks, and old Windows programs close a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a").replace("\r\r\n", "\n")
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), name, guessed)


def _bad_byte_error(text: str, character: str, encoding: str) -> DataError:
    line = text.count("\n", 0, text.index(character)) + 1
    return DataError(
        f"line {line} holds a byte that is not {encoding} text; "
        "retype the line, save the file as UTF-8, or set the encoding option"
    )


def _check_not_damaged(content: bytes) -> None:
    """Refuse UTF-8 with a few bad bytes, which any code page would garble throughout."""
    text = content.decode(errors="replace")
    non_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if non_ascii >= 3 * text.count("\ufffd"):
        raise _bad_byte_error(text, "\ufffd", "UTF-8")


def _unicode_encoding(content: bytes) -> str | None:
    for mark, name in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return name
    return next((name for pattern, name in ZERO_BYTE_PATTERNS.items() if re.match(pattern, content)), None)


def _guess_code_page(content: bytes) -> str:
    # Statistical detection is unreliable on the few accents of a data file. Western European text has them singly
    # or in pairs, whereas other scripts have longer runs, or use the bytes that Windows-1252 leaves undefined.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(lines)
    if len(sample) > SAMPLE_BYTES:
        sample = sample[:SAMPLE_BYTES].rsplit(b"\n", 1)[0]
    # A short sample can pass for UTF-16, which the lack of zero bytes has ruled out.
    best = next((match for match in from_bytes(sample) if not match.encoding.startswith("utf")), None)
    if best is None:
        raise DataError("the file's encoding cannot be told; save it as UTF-8, or set the encoding option")
    return best.encoding
