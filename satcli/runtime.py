"""Threads, progress and stopping: set once by the caller, used by every job."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

T = TypeVar("T")
R = TypeVar("R")


def available_cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass
class _Settings:
    # Past eight, tiles in flight cost memory and the single writer is the limit.
    threads: int = min(available_cores(), 8)
    progress: Callable[[Iterable[Any], int, str], Iterable[Any]] | None = None


settings = _Settings()


class Supervisor(Protocol):
    """Whoever may stop the work. The command line has one, and a caller of the library has none."""

    def checkpoint(self) -> None:
        """Raise if the work is no longer wanted."""

    def commit(self) -> None:
        """Raise if the work is no longer wanted, and otherwise let the scene run to its end from here."""


supervisor: ContextVar[Supervisor | None] = ContextVar("supervisor", default=None)
workers: ContextVar[Callable[[Sequence[Callable[[], Any]]], Iterator[Any]] | None] = ContextVar("workers", default=None)
"""Makes calls in other processes, and yields their results. Only the command line sets it."""


def commit_to_publishing() -> None:
    """Call this just before an output takes its place. A scene is stopped before that, or is finished and reported."""
    if watching := supervisor.get():
        watching.commit()


def ordered_map(function: Callable[[T], R], items: Sequence[T], label: str = "") -> Iterator[R]:
    """Apply ``function`` on threads, yielding in order with few results held at a time."""
    watching = supervisor.get()

    def apply(item: T) -> R:
        if watching:
            watching.checkpoint()
        return function(item)

    results = _threaded(apply, items) if settings.threads > 1 and len(items) > 1 else map(apply, items)
    if label and settings.progress:
        return iter(settings.progress(results, len(items), label))
    return results


def shared_map(function: Callable[[T], R], items: Sequence[T], label: str) -> Iterator[R]:
    """Apply ``function`` on the caller's workers if it has any, and otherwise on threads. Results come in any order.

    The function, the items and the results must be fit to be pickled.
    """
    if (share_out := workers.get()) is None:
        return ordered_map(function, items, label)
    results = share_out([partial(function, item) for item in items])
    return iter(settings.progress(results, len(items), label)) if settings.progress else results


def streamed_map(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Apply ``function`` on threads to items as they come, yielding in order."""
    return _threaded(function, items) if settings.threads > 1 else map(function, items)


def _threaded(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    from concurrent.futures import Future, ThreadPoolExecutor

    pool = ThreadPoolExecutor(settings.threads)
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(copy_context().run, function, item))
            if len(pending) > settings.threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
