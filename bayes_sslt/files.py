"""Writing files whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_sslt.errors import FileError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """Return a file's full path."""
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"a file is given by its path, not {path!r}")
    return Path(path).expanduser().resolve()


def check_writable(path: PathLike) -> Path:
    """Refuse a place where no file can be written, before any work is spent on it."""
    target = as_path(path)
    if target.exists() and not target.is_file():
        raise FileError(f"{path} is not an ordinary file; give the name of a file")
    if not target.parent.is_dir():
        raise FileError(f"cannot write {path}: its folder does not exist; make it first")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` if the block succeeds."""
    target = check_writable(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}; any earlier file is unchanged") from error
    finally:
        with suppress(OSError):
            draft.unlink()
