"""A PyMC model's log density and gradient as machine code, kept in memory and on disk.

PyTensor turns the model into a Numba function of the unconstrained values and of every `pm.Data`. A
small generated module wraps that in the C signature that nutpie calls, and Numba caches the result
beside it. A later process loads the code without building a graph, or even importing PyMC.
"""

import ctypes
import importlib.util
import itertools
import os
import secrets
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from tqdm import tqdm

from bayes_sslt.bayes.target import Target
from bayes_sslt.errors import ConvergenceWarning, FileError, warn
from bayes_sslt.files import replacing

# The table of numbers holds each array's address and then its shape, as 64-bit integers.
_MODULE = """\
import numba
import numpy as np
from numba import carray, types
from numba.extending import intrinsic

doubles, size = types.CPointer(types.double), types.uint64
LOGP = types.int64(size, doubles, doubles, doubles, types.voidptr)
EXPAND = types.int64(size, size, doubles, doubles, types.voidptr)


@intrinsic
def pointer(context, address):
    return doubles(address), lambda context, builder, _, arguments: builder.inttoptr(
        arguments[0], context.get_value_type(doubles)
    )


def logp(size, position, gradient, value, numbers):
    table = carray(numbers, {length}, np.int64)
    try:
        total, slope = density(carray(position, size), {arrays})
    except Exception:
        return 1
    value[0] = total.item()
    for index in range(size):
        gradient[index] = slope[index]
        if not np.isfinite(slope[index]):
            return 3
    return 0 if np.isfinite(value[0]) else 4


def expand(size, expanded, position, out, numbers):
    for index in range(size):
        out[index] = position[index]
    return 0
"""


@dataclass(frozen=True)
class Native:
    """Compiled functions, bound to one target's numbers."""

    logp: Any
    expand: Any
    table: np.ndarray
    arrays: dict[str, np.ndarray]  # keeps alive what `table` points to

    def __call__(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density and its gradient; NaN where it is undefined."""
        position, gradient, value = np.array(free, float), np.full(len(free), np.nan), np.full(1, np.nan)
        pointers = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in (position, gradient, value))
        failed = self.logp.ctypes(len(free), *pointers, self.table.ctypes.data)
        return np.nan if failed else float(value[0]), gradient


_LOADED: dict[str, tuple[Any, Any]] = {}


def cache_folder() -> Path:
    """Return where compiled models are kept: ``BAYES_SSLT_CACHE``, or else the user's cache."""
    folder = Path(os.environ.get("BAYES_SSLT_CACHE") or platformdirs.user_cache_dir("bayes-sslt"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def compiled(target: Target, start: np.ndarray, progress: bool) -> Native:
    """Return the target as machine code, compiling it only if no process has done so before."""
    key, arrays = target.structure, target.arrays
    table = np.array([n for array in arrays.values() for n in (array.ctypes.data, *array.shape)], np.int64)

    def is_right(functions: tuple[Any, Any]) -> bool:
        # Stale or damaged code would give a wrong posterior in silence, so it must match NumPy first.
        # The allowance is for the constants that PyMC 5 works out in single precision.
        return np.isclose(
            Native(*functions, table, arrays)(start)[0], target.log_density(start[None])[0], rtol=1e-7, atol=1e-4
        )

    if key not in _LOADED or not is_right(_LOADED[key]):
        try:
            functions = _from_folder(cache_folder(), target, start, progress, is_right)
        except (OSError, FileError):
            warn(
                ConvergenceWarning("compiled models cannot be kept; set BAYES_SSLT_CACHE to a folder that is writable")
            )
            with tempfile.TemporaryDirectory() as folder:
                functions = _from_folder(Path(folder), target, start, progress, is_right)
        _LOADED[key] = functions
    return Native(*_LOADED[key], table, arrays)


def _from_folder(
    folder: Path, target: Target, start: np.ndarray, progress: bool, is_right: Callable[[Any], bool]
) -> tuple[Any, Any]:
    path, source = folder / f"density_{target.structure}.py", _source(target)
    if path.exists() and path.read_bytes() == source.encode():
        try:
            if is_right(functions := _load(path, None)):
                return functions
        except Exception:  # not compiled for this Python yet, or damaged: either way, compile it
            for stale in folder.glob(f"__pycache__/{path.stem}.*py{sys.version_info[0]}{sys.version_info[1]}*"):
                stale.unlink(missing_ok=True)
        else:
            path.unlink(missing_ok=True)
    if not path.exists() or path.read_bytes() != source.encode():
        with replacing(path) as draft:
            draft.write_bytes(source.encode())
    label = "Compiling this model, once; later fits reuse it"
    with tqdm(total=2, desc=label, bar_format="{desc} |{bar:10}|", leave=False, disable=not progress) as bar:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # Numba needs none
            density = _density(target, start)
        bar.update()
        functions = _load(path, density)
    if not is_right(functions):
        raise AssertionError("the compiled log density disagrees with NumPy's; please report this")
    return functions


def _source(target: Target) -> str:
    slots, arrays = itertools.count(), []
    for array in target.arrays.values():
        address, *shape = (f"table[{next(slots)}]" for _ in range(1 + array.ndim))
        arrays.append(f"carray(pointer({address}), ({''.join(f'{length}, ' for length in shape)}))")
    return _MODULE.format(length=next(slots), arrays=", ".join(arrays))


def _load(path: Path, density: Any) -> tuple[Any, Any]:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec
    assert spec.loader
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    vars(module)["density"] = density
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)  # some special functions can only be kept in memory
        return numba.cfunc(module.LOGP, cache=True)(module.logp), numba.cfunc(module.EXPAND, cache=True)(module.expand)


def _density(target: Target, start: np.ndarray) -> Any:
    """Compile the PyMC model's log density and gradient, with its data as arguments."""
    import pytensor.tensor as pt
    from pymc.pytensorf import compile as compile_graph
    from pytensor.graph import clone_replace, rewrite_graph

    from bayes_sslt.bayes.graph import build_model

    # Numba names machine code by a counter. Code cached by two processes must not share a name.
    if isinstance(numba.core.bytecode.FunctionIdentity._unique_ids, itertools.count):
        numba.core.bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))
    model, free = build_model(target, start), pt.dvector("free")
    inputs = {name: pt.tensor(name, shape=(None,) * array.ndim) for name, array in target.arrays.items()}
    replacements = {model[name]: value for name, value in inputs.items() if name in model}
    for variable, slots in zip(target.prior.variables, target.prior.split(np.arange(len(start))), strict=True):
        value = model.rvs_to_values[model[variable.name]]
        replacements[value] = value.type.filter_variable(free[slots[0] : slots[-1] + 1].reshape(variable.shape))
    logp: Any = rewrite_graph(
        clone_replace(model.logp(), replacements), include=["canonicalize", "stabilize", "local_remove_check_parameter"]
    )
    function = compile_graph(
        [free, *inputs.values()], [logp, pt.grad(logp, free)], mode="NUMBA", on_unused_input="ignore"
    )
    return function.vm.jit_fn
