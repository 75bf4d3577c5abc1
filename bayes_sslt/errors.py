"""Every error and warning that the package raises, and the helpers that write and collect them."""

import difflib
import os
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class SSLTError(Exception):
    """Base of every error that this package raises."""


class PlanError(SSLTError, ValueError):
    """A plan or censoring scheme that contradicts itself."""


class DataError(SSLTError, ValueError):
    """Data that cannot be read, or that contradict their plan."""


class ModelError(SSLTError, ValueError):
    """A model that is misspecified, or that does not suit the data."""


class PriorError(SSLTError, ValueError):
    """A prior that is misspecified, or that does not suit its parameter."""


class ArgumentError(SSLTError, ValueError):
    """A question that cannot be answered as it was asked."""


class NoEstimateError(SSLTError):
    """The data and the model give no estimate."""


class FileError(SSLTError):
    """A saved fit, checkpoint or report that cannot be read or written."""


class SSLTWarning(UserWarning):
    """Base of every warning that this package issues."""


class DataWarning(SSLTWarning):
    """The data were read or replayed under an assumption that deserves a look."""


class BoundaryWarning(SSLTWarning):
    """The estimate lies on the edge of the parameter space."""


class ConvergenceWarning(SSLTWarning):
    """A sampler, search or quadrature fell short of its accuracy."""


class ReplicateWarning(SSLTWarning):
    """Some simulated tests gave no estimate, or too few were run."""


class PriorWarning(SSLTWarning):
    """The result depends heavily on the prior."""


class CheckWarning(SSLTWarning):
    """The data fail one of the checks that an analysis makes of its model."""


_COLLECTED: ContextVar[list[SSLTWarning] | None] = ContextVar("collected", default=None)
GLOBAL_SETTINGS = threading.RLock()  # held while a setting of the whole process is changed, so that threads restore it


def warn(warning: SSLTWarning) -> None:
    """Issue a warning that points at the caller's line, however deep in the package it arose."""
    collected = _COLLECTED.get()
    if collected is not None:
        if str(warning) not in map(str, collected):
            collected.append(warning)
        return
    package, frame, depth = os.path.dirname(__file__), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(warning, stacklevel=depth)


@contextmanager
def collect_warnings(found: list[SSLTWarning]) -> Iterator[None]:
    """Gather this thread's warnings from the package in a list, once each, in place of showing them."""
    token = _COLLECTED.set(found)
    try:
        yield
    finally:
        _COLLECTED.reset(token)


@contextmanager
def muted(module: str = "", message: str = "") -> Iterator[None]:
    """Hide another library's warnings. The filter is the whole process's, so it must not match any of ours."""
    with GLOBAL_SETTINGS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, module=module)
        yield


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Write the message for an unknown name, with the nearest valid one and all the choices."""
    valid = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), valid, n=1)
    guess = f" did you mean {nearest[0]!r}?" if nearest else ""
    return f"unknown {kind} {name!r};{guess} choose from {', '.join(valid)}"
