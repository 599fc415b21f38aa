"""Where a study's pieces run: on this machine's cores, or on a Dask cluster."""

import itertools
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from hil.errors import InputError, RunError
from hil.simd.jit import n_threads

_Out = TypeVar("_Out")
_PATIENCE_S = 20  # for a cluster that was started at the same moment to come up


@dataclass(frozen=True)
class Workers:
    submit: Callable[..., Any]
    width: int

    def map(self, work: Callable[..., _Out], tasks: Iterable[tuple[Any, ...]]) -> Iterator[_Out]:
        """Results in order. Only a few tasks exist at a time, however many there are."""
        futures = (self.submit(work, *arguments) for arguments in tasks)
        running = deque(itertools.islice(futures, 4 * self.width))
        while running:
            result = running.popleft().result()
            running.extend(itertools.islice(futures, 1))
            yield result


@contextmanager
def _local(count: int) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(count)
    try:
        with threadpool_limits(1):
            yield Workers(pool.submit, count)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install hil's 'dask' extra, or 'dask[distributed]'"
        ) from None
    try:
        with distributed.Client(address, timeout=_PATIENCE_S, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=_PATIENCE_S)

            def submit(work: Callable[..., Any], *arguments: Any) -> Any:
                return client.submit(
                    partial(work, *arguments), pure=False, key=f"hil-{uuid.uuid4()}"
                )

            yield Workers(submit, max(sum(client.nthreads().values()), 4))
    except (OSError, CancelledError, distributed.KilledWorker) as error:
        raise RunError(
            f"the Dask cluster at {address} failed: {error}. Check that its scheduler and a worker "
            "are up, and run the same command to resume."
        ) from None


@contextmanager
def open_workers(scheduler: str | None, count: int | None = None) -> Iterator[Workers]:
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786")
    with _cluster(scheduler) if scheduler else _local(count or n_threads()) as workers:
        yield workers
