"""Threads and progress: set once by the caller, used by every job."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, TypeVar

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


def ordered_map(function: Callable[[T], R], items: Sequence[T], label: str = "") -> Iterator[R]:
    """Apply ``function`` on threads, yielding in order with few results held at a time."""
    results = _threaded(function, items) if settings.threads > 1 and len(items) > 1 else map(function, items)
    if label and settings.progress:
        return iter(settings.progress(results, len(items), label))
    return results


def _threaded(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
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
