"""CPIs through the chain on several threads, with the steps that learn still taken in order.

A thread carries one CPI from start to end, so its data stay in that core's cache, and a result is
handed on as soon as it is ready, whether or not the next CPI has come.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from hil import progress


class Step(NamedTuple):
    work: Callable[[Any], Any]
    in_order: bool


def relay(items: Iterable[Any], steps: Sequence[Step], n_threads: int) -> None:
    """Pass each item through the steps, on this thread and n_threads - 1 others."""
    source = iter(items)
    intake = threading.Lock()
    turns = threading.Condition()
    served = [0] * len(steps)  # the tickets that have passed each ordered step
    failures: list[BaseException] = []
    issued = 0
    carrying = 0

    def carry(ticket: int, item: Any) -> None:
        for index, (work, in_order) in enumerate(steps):
            with turns:
                while in_order and served[index] != ticket and not failures:
                    turns.wait()
                if failures:
                    return
            item = work(item)
            with turns:
                served[index] += 1
                turns.notify_all()

    def serve() -> None:
        nonlocal issued, carrying
        try:
            while not failures:
                with intake:
                    if failures or (item := next(source, source)) is source:
                        return
                    with turns:
                        ticket = issued
                        issued = issued + 1
                        carrying = carrying + 1
                try:
                    carry(ticket, item)
                finally:
                    with turns:
                        carrying -= 1
                        turns.notify_all()
        except BaseException as error:
            with turns:
                failures.append(error)
                turns.notify_all()

    def help_out() -> None:
        progress.cancel_when(lambda: bool(failures))
        serve()

    # They are not joined: after Ctrl-C, one may be waiting for an item that is far off.
    for _ in range(n_threads - 1):
        threading.Thread(target=help_out, daemon=True).start()
    serve()
    with turns:
        try:
            turns.wait_for(lambda: not carrying)
        except KeyboardInterrupt as error:
            failures.append(error)
            turns.notify_all()
            turns.wait_for(lambda: not carrying)
    if failures:
        raise failures[0]


def in_batches(
    items: Iterable[Any], steps: Sequence[Step], most: int, at_hand: Callable[[], bool]
) -> tuple[Iterator[list[Any]], list[Step]]:
    """The same work for `relay`, with each step taking several items in a row.

    A short CPI's time goes on Python, which runs far faster while a step's code stays in the cache.
    A batch grows only while another item is `at_hand`, so that none waits for a later one.
    """

    def batches() -> Iterator[list[Any]]:
        batch = []
        for item in items:
            batch.append(item)
            if len(batch) == most or not at_hand():
                yield batch
                batch = []
        if batch:
            yield batch

    return batches(), [Step(partial(_each, work), in_order) for work, in_order in steps]


def _each(work: Callable[[Any], Any], batch: list[Any]) -> list[Any]:
    return list(map(work, batch))
