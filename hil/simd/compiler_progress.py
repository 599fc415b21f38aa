"""Waiting for the compiler, with progress and a prompt Ctrl-C.

LLVM cannot be interrupted, and takes seconds over a large kernel. So another thread compiles, and
the caller is free to leave. That thread then gives up at the next function that it comes to.
"""

import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from types import ModuleType
from typing import Any

from numba.core import event

from hil import progress

_THREAD_NAME = "hil compiler"
_POLL_S = 0.1  # how soon a cancelled caller notices
_OWN_COST = 3  # a function takes about this long to compile, plus one for each that it links in


def is_compiling() -> bool:
    """If so, an ordinary exit would wait for LLVM."""
    return any(each.name == _THREAD_NAME for each in threading.enumerate())


def _callees(kernel: Any) -> Iterator[Any]:
    names = kernel.py_func.__code__.co_names
    scope = kernel.py_func.__globals__
    for value in (scope.get(name) for name in names):
        members = map(vars(value).get, names) if isinstance(value, ModuleType) else [value]
        for each in members:
            if hasattr(each, "py_func") and each is not kernel:
                yield each


def _costs(kernel: Any) -> dict[Any, int]:
    """Of the functions that are still to be compiled."""
    reached: dict[Any, set[Any]] = {}

    def reach(function: Any) -> set[Any]:
        if function not in reached:
            reached[function] = set()
            reached[function] = {function}.union(*map(reach, _callees(function)))
        return reached[function]

    wanted = (each for each in reach(kernel) if each is kernel or not each.overloads)
    return {each: _OWN_COST + len(reached[each]) for each in wanted}


class _Compiler(event.Listener):  # type: ignore[misc]
    """Its `news` are None as a function starts, and the function as it ends."""

    def __init__(self, job: Callable[[], Any]) -> None:
        self.result: Future[Any] = Future()
        self.news: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.abandoned = False
        self.thread = threading.Thread(target=self._run, args=(job,), name=_THREAD_NAME)

    def _run(self, job: Callable[[], Any]) -> None:
        try:
            with event.install_listener("numba:compile", self):
                self.result.set_result(job())
        except BaseException as error:
            self.result.set_exception(error)
        self.news.put(self)

    def on_start(self, _: Any) -> None:
        if threading.current_thread() is self.thread:
            if self.abandoned:
                raise KeyboardInterrupt
            self.news.put(None)

    def on_end(self, ended: Any) -> None:
        if threading.current_thread() is self.thread:
            self.news.put(ended.data["dispatcher"])


def compile_aside(kernel: Any, job: Callable[[], Any]) -> Any:
    """The result of `job`, which compiles the kernel or loads it from the cache."""
    compiler = _Compiler(job)
    costs = _costs(kernel)
    advance = None
    what = "Compiling a kernel, which is cached for next time"
    with ExitStack() as stack:
        stack.callback(setattr, compiler, "abandoned", True)
        compiler.thread.start()
        while not progress.cancelled():
            with suppress(queue.Empty):
                if (news := compiler.news.get(timeout=_POLL_S)) is compiler:
                    compiler.thread.join()
                    return compiler.result.result()
                advance = advance or stack.enter_context(
                    progress.counting(what, sum(costs.values()))
                )
                for _ in range(costs.pop(news, 0)):
                    advance()
        raise KeyboardInterrupt
