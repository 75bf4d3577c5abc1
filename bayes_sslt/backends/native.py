"""Compiling the interpreter to machine code, and caching that code in memory and on disk.

Numba caches machine code beside the source file, where an installed package may not be writable. So the interpreter's
source is copied to a cache folder, of which there is one for each version of Python and Numba and each kind of
processor. Corrupt machine code would crash the process, so the folder also holds a checksum.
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
    """The compiled interpreter, bound to one tape.

    Attributes
    ----------
    log_density, expand
        The two compiled C functions that the nutpie sampler calls.
    table
        Their last argument: the tape's number of nodes, and then the memory address of each of its arrays.
    arrays
        Those arrays, held so that the addresses stay valid.
    """

    def __init__(self, tape: Tape, progress: bool = False) -> None:
        with _LOCK:
            if not _LOADED:
                _LOADED.update(_load_or_compile(progress))
        self.log_density, self.expand = _LOADED["log_density"], _LOADED["expand"]
        self.arrays = vars(tape)
        addresses = [array.ctypes.data for array in self.arrays.values()]
        self.table = np.array([len(tape.operation), *addresses], np.uint64)

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the recorded function's value and gradient. The value is NaN unless both are finite."""
        position = np.array(position, float)
        gradient, value = np.full(len(position), np.nan), np.full(1, np.nan)
        pointers = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in (position, gradient, value))
        failed = self.log_density.ctypes(len(position), *pointers, self.table.ctypes.data)
        return np.nan if failed else float(value[0]), gradient


@cache
def _source() -> bytes:
    return Path(interpreter.__file__).read_bytes()


def cache_folder() -> Path:
    """Return the folder for this computer's machine code: under ``BAYES_SSLT_CACHE``, or else in the user's cache."""
    processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_CPU"))
    key = repr((_source(), sys.version, numba.__version__, platform.system(), processor, settings))
    root = Path(os.environ.get("BAYES_SSLT_CACHE") or platformdirs.user_cache_dir("bayes-sslt"))
    return root / f"interpreter_{hashlib.sha256(key.encode()).hexdigest()[:16]}"


def _checksum(folder: Path) -> str:
    files = sorted(path for path in folder.rglob("*") if path.suffix in (".py", ".nbi", ".nbc"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _is_intact(folder: Path) -> bool:
    try:
        return (folder / "checksum").read_bytes() == _checksum(folder).encode()
    except OSError:
        return False


def _load_or_compile(progress: bool) -> dict[str, Any]:
    """Return the compiled functions by name, compiling them first if the cache is missing or corrupt."""
    folder = cache_folder()
    if _is_intact(folder):
        return _load(folder)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(".part", dir=folder.parent))
    except OSError:
        warn(ConvergenceWarning("the compiled sampler cannot be kept; set BAYES_SSLT_CACHE to a writable folder"))
        return _compile(interpreter, use_cache=False)
    try:
        (draft / "interpreter.py").write_bytes(_source())
        with tqdm(desc="Compiling the sampler, once", bar_format="{desc}", leave=False, disable=not progress):
            functions = _load(draft)
        (draft / "checksum").write_bytes(_checksum(draft).encode())
        # Another process may have filled the cache meanwhile. Renaming is atomic, so none sees a half-written folder.
        if not _is_intact(folder):
            shutil.rmtree(folder, ignore_errors=True)
            draft.chmod(0o755)
            draft.rename(folder)
        return functions
    except OSError:
        return _load(folder) if _is_intact(folder) else _compile(interpreter, use_cache=False)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _load(folder: Path) -> dict[str, Any]:
    """Run the interpreter's source as if it were the copy in a folder, so that Numba reads or fills the cache there."""
    name, path = "bayes_sslt_interpreter", folder / "interpreter.py"
    module = sys.modules[name] = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(name, None))
    module.__file__ = str(path)
    exec(compile(_source(), path, "exec"), vars(module))  # an import could read corrupt cached bytecode
    return _compile(module, use_cache=True)


def _compile(module: Any, *, use_cache: bool) -> dict[str, Any]:
    # Numba names compiled functions with a counter, so functions cached by different processes could clash when they
    # are loaded together. Starting the counter at a random number prevents that.
    if isinstance(numba.core.bytecode.FunctionIdentity._unique_ids, itertools.count):
        numba.core.bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))
    return {
        name: numba.cfunc(signature, cache=use_cache, error_model="numpy")(getattr(module, name))
        for name, signature in module.SIGNATURES.items()
    }
