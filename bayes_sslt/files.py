"""Writing files whole or not at all."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_sslt.errors import GLOBAL_SETTINGS, FileError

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
        if target.exists():  # before anything is written, so that a private file's content is never open to others
            draft.touch(0o600)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}; any earlier file is unchanged") from error
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def writable_home() -> Iterator[None]:
    """Point the user's cache at a temporary folder for a while if it cannot be written, as some libraries need."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    with suppress(OSError):
        cache.mkdir(exist_ok=True)
    if os.name != "posix" or (cache.is_dir() and os.access(cache, os.W_OK)):
        yield
        return
    with GLOBAL_SETTINGS:
        before = {name: os.environ.get(name) for name in ("HOME", "XDG_CACHE_HOME")}
        os.environ.update(dict.fromkeys(before, tempfile.mkdtemp(prefix="bayes-sslt-")))
        try:
            yield
        finally:
            for name, value in before.items():
                os.environ.update({name: value}) if value is not None else os.environ.pop(name)
