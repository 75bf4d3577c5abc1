"""Running independent tasks in this process, on several cores or on a Dask cluster."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, SSLTError

K = TypeVar("K")
R = TypeVar("R")
_WATCHED = ContextVar("watched", default=True)


def run_tasks(
    tasks: Mapping[K, Callable[[], R]],
    *,
    workers: int | None = 1,
    client: Any = None,
    progress: str | None = None,
) -> Iterator[tuple[K, R]]:
    """Yield each task's key and result as it finishes.

    Each task must carry its own seed, so that neither the order nor the place of work matters.
    `workers` of None means every core. `client` is a Dask client or a scheduler's address.
    `progress` labels a bar, which appears once the work has taken a second.
    """
    if workers is not None:
        workers = validate.amount("workers", workers)
    if client is not None:
        results = _on_cluster(tasks, client)
    elif workers == 1 or len(tasks) <= 1:
        results = (_keyed(key, task) for key, task in tasks.items())
    else:
        results = _on_cores(tasks, workers)
    if progress is None or len(tasks) <= 2:
        return results
    return progress_bar(results, progress, len(tasks))


def progress_bar(items: Iterable[R], label: str, count: int | None = None) -> Iterator[R]:
    """Yield some items under a bar, which appears once they have taken a second, in a terminal or notebook."""
    if not interactive():
        return iter(items)
    from tqdm import tqdm

    return iter(tqdm(items, label, count, leave=False, delay=1))


def interactive() -> bool:
    """Tell whether progress should be shown: in a terminal or a notebook, and not in a log file."""
    return _WATCHED.get() and ("ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty()))


@contextmanager
def watched(progress: bool) -> Iterator[None]:
    """Hide every bar in this thread, unless `progress` is wanted."""
    token = _WATCHED.set(progress and _WATCHED.get())
    try:
        yield
    finally:
        _WATCHED.reset(token)


def _keyed(key: K, task: Callable[[], R]) -> tuple[K, R]:
    return key, task()


def _on_cores(tasks: Mapping[K, Callable[[], R]], workers: int | None) -> Iterator[tuple[K, R]]:
    import joblib

    # Joblib's workers do not rerun the calling script, so it needs no `if __name__` guard.
    pool = joblib.Parallel(workers or -1, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    try:
        yield from pool(joblib.delayed(_keyed)(key, task) for key, task in tasks.items())
    except BrokenExecutor:
        raise SSLTError(
            "a worker process died, perhaps for want of memory; run again, with fewer workers if it recurs. "
            "A study with a checkpoint resumes from the work that it finished"
        ) from None


def _on_cluster(tasks: Mapping[K, Callable[[], R]], client: Any) -> Iterator[tuple[K, R]]:
    try:
        import distributed
    except ImportError:
        raise ArgumentError("a cluster needs Dask; install it with pip install 'bayes-sslt[dask]'") from None
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, set_as_default=False, timeout=10))
            except (OSError, ValueError) as error:
                raise ArgumentError(f"no Dask scheduler answers at {client}; check the address ({error})") from None
        if not isinstance(client, distributed.Client):
            raise ArgumentError(f"client must be a Dask client or a scheduler's address, not {client!r}")
        futures = [client.submit(_keyed, key, _Sealed(task), pure=False) for key, task in tasks.items()]
        stack.callback(client.cancel, futures)
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()


class _Sealed:
    """Hides a task from Dask, which would otherwise take its dataclasses apart and rebuild them."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self.task = task

    def __call__(self) -> Any:
        return self.task()
