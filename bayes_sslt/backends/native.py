"""The interpreter as machine code, kept in memory and on disk.

Numba keeps machine code beside its source, so the source is copied to a folder of the cache that belongs to
one Python, Numba and kind of processor. Damaged code would crash the process, so its checksum is kept too.
"""

import ctypes
import hashlib
import importlib.machinery
import importlib.util
import itertools
import os
import platform
import secrets
import shutil
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
import platformdirs
from tqdm import tqdm

from bayes_sslt.backends import interpreter
from bayes_sslt.backends.tape import Tape
from bayes_sslt.errors import ConvergenceWarning, warn

_LOCK = threading.Lock()
_LOADED: dict[str, Any] = {}


class Native:
    """The compiled functions `log_density` and `expand`, and the `table` that binds them to one tape."""

    def __init__(self, tape: Tape, progress: bool = False) -> None:
        with _LOCK:
            if not _LOADED:
                _LOADED.update(_functions(progress))
        self.log_density, self.expand = _LOADED["log_density"], _LOADED["expand"]
        self.arrays = vars(tape)  # keeps alive what `table` points to
        self.table = np.array([len(tape.operation), *(array.ctypes.data for array in self.arrays.values())], np.uint64)

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and its gradient; NaN where either is undefined."""
        position, gradient, value = np.array(position, float), np.full(len(position), np.nan), np.full(1, np.nan)
        pointers = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in (position, gradient, value))
        failed = self.log_density.ctypes(len(position), *pointers, self.table.ctypes.data)
        return np.nan if failed else float(value[0]), gradient


@cache
def _source() -> bytes:
    return Path(interpreter.__file__).read_bytes()


def cache_folder() -> Path:
    """Return where this machine's code is kept: under ``BAYES_SSLT_CACHE``, or else the user's cache."""
    processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_CPU"))
    key = repr((_source(), sys.version, numba.__version__, platform.system(), processor, settings))
    root = Path(os.environ.get("BAYES_SSLT_CACHE") or platformdirs.user_cache_dir("bayes-sslt"))
    return root / f"interpreter_{hashlib.sha256(key.encode()).hexdigest()[:16]}"


def _checksum(folder: Path) -> str:
    files = sorted(path for path in folder.rglob("*") if path.suffix in (".py", ".nbi", ".nbc"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _is_whole(folder: Path) -> bool:
    try:
        return (folder / "checksum").read_bytes() == _checksum(folder).encode()
    except OSError:
        return False


def _functions(progress: bool) -> dict[str, Any]:
    """Load the machine code, compiling it if no process has done so or if it is damaged."""
    folder = cache_folder()
    if _is_whole(folder):
        return _load(folder)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(".part", dir=folder.parent))
    except OSError:
        warn(ConvergenceWarning("the compiled sampler cannot be kept; set BAYES_SSLT_CACHE to a writable folder"))
        return _compile(interpreter, keep=False)
    try:
        (draft / "interpreter.py").write_bytes(_source())
        with tqdm(desc="Compiling the sampler, once", bar_format="{desc}", leave=False, disable=not progress):
            functions = _load(draft)
        (draft / "checksum").write_bytes(_checksum(draft).encode())
        # Another process may have got there first. The folder appears whole or not at all.
        if not _is_whole(folder):
            shutil.rmtree(folder, ignore_errors=True)
            draft.chmod(0o755)
            draft.rename(folder)
        return functions
    except OSError:
        return _load(folder) if _is_whole(folder) else _compile(interpreter, keep=False)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _load(folder: Path) -> dict[str, Any]:
    name, path = "bayes_sslt_interpreter", folder / "interpreter.py"
    module = sys.modules[name] = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(name, None))
    module.__file__ = str(path)
    exec(compile(_source(), path, "exec"), vars(module))  # not an import, whose bytecode could be damaged too
    return _compile(module, keep=True)


def _compile(module: Any, *, keep: bool) -> dict[str, Any]:
    # Numba names machine code by a counter. Code cached by two processes must not share a name.
    if isinstance(numba.core.bytecode.FunctionIdentity._unique_ids, itertools.count):
        numba.core.bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))
    return {
        name: numba.cfunc(signature, cache=keep, error_model="numpy")(getattr(module, name))
        for name, signature in module.SIGNATURES.items()
    }
