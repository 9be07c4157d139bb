"""Hand calls to workers, and stop them cleanly. Each worker takes one at a time, so a lost worker loses one."""

import multiprocessing
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from contextvars import copy_context
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, Generic, Protocol, TypeVar

from satcli.cli import console, signals
from satcli.errors import SatcliError

T = TypeVar("T")
Call = Callable[[], T]

WORKER_DIED = "its worker died, perhaps for lack of memory; run again with --skip-existing"
# How soon a signal, a lost cluster or a new worker is noticed. Results and scenes do not wait for it.
_POLL_S = 0.05


class Dropped(Exception):
    """A call was given up along with the whole run, so it has no failure of its own to report."""


class Workers(Protocol):
    """Places where calls run. Only the main thread uses these methods."""

    def capacity(self, running: int) -> int:
        """Return how many calls may run at once now, or raise if the run cannot go on."""

    def start(self, call: Call[T]) -> Call[T]:
        """Start a call, and return a function that waits for its result, on any thread."""

    def cancel(self) -> None:
        """Ask the running calls to end. Those that have begun to publish still give their results."""

    def close(self) -> None:
        """Let go of the workers."""


def _serve(connection: Connection) -> None:
    console.prepare_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # and says so by this, even where it ignores it itself
    signals.stop_on_signals()

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=follow_parent, daemon=True).start()
    with suppress(EOFError, OSError, signals.Stopped):
        while True:
            connection.send(connection.recv()())
            signals.release()


class _Process:
    def __init__(self) -> None:
        # Not forked: GDAL's and HDF5's handles and locks do not survive that.
        context = multiprocessing.get_context("spawn")
        self.connection, other_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(other_end,), daemon=True)
        self.process.start()
        other_end.close()
        self.is_busy = False


class Processes:
    """Local processes. One that has died is replaced when the next call needs it."""

    def __init__(self, count: int) -> None:
        self._workers = [_Process() for _ in range(count)]

    def capacity(self, running: int) -> int:
        return len(self._workers)

    def start(self, call: Call[T]) -> Call[T]:
        index = next(index for index, worker in enumerate(self._workers) if not worker.is_busy)
        if self._workers[index].connection.closed or not self._workers[index].process.is_alive():
            self._workers[index] = _Process()
        worker = self._workers[index]
        worker.is_busy = True

        def wait() -> T:
            try:
                worker.connection.send(call)
                result: T = worker.connection.recv()
            except (EOFError, OSError):
                worker.connection.close()
                raise SatcliError(WORKER_DIED) from None
            finally:
                worker.is_busy = False
            return result

        return wait

    def cancel(self) -> None:
        for worker in self._workers:
            worker.process.terminate()

    def close(self) -> None:
        self.cancel()
        # After a signal they have had their time already, and need only a moment to exit.
        deadline = time.monotonic() + (2 if signals.received() else signals.GRACE_S)
        for worker in self._workers:
            worker.process.join(max(deadline - time.monotonic(), 0))
            worker.process.kill()


@dataclass(frozen=True)
class Task(Generic[T]):
    """A call, with what to make of its failure."""

    call: Call[T]
    failure: Callable[[Exception], T]


@dataclass(frozen=True)
class _Ended(Generic[T]):
    task: Task[T]
    result: T | Exception


@dataclass(frozen=True)
class _NoMore:
    error: Exception | None = None


def _feed(items: Iterable[Any], events: queue.SimpleQueue[Any], taken: threading.Semaphore) -> None:
    """Pass on each item once the one before is taken, so that an endless input is not read ahead."""
    try:
        for item in items:
            events.put(item)
            taken.acquire()
    except Exception as error:
        events.put(_NoMore(error))
    else:
        events.put(_NoMore())


def _report(task: Task[T], wait: Call[T], events: queue.SimpleQueue[Any]) -> None:
    try:
        events.put(_Ended(task, wait()))
    except Exception as error:
        events.put(_Ended(task, error))


def _next_event(events: queue.SimpleQueue[Any]) -> Any:
    with suppress(queue.Empty):
        return events.get(timeout=_POLL_S)


def _last_results(events: queue.SimpleQueue[Any], running: int) -> Iterator[Any]:
    """Yield what cancelled calls have finished all the same. The signal's grace limits this wait."""
    while running:
        if isinstance(event := _next_event(events), _Ended):
            running -= 1
            if not isinstance(event.result, Exception):
                yield event.result


def _dispatch(workers: Workers, items: Iterable[Task[T] | T]) -> Iterator[T]:
    events: queue.SimpleQueue[Any] = queue.SimpleQueue()
    taken = threading.Semaphore(0)
    reader = threading.Thread(
        target=copy_context().run, args=(_feed, items, events, taken), name=console.READER_THREAD, daemon=True
    )
    reader.start()
    waiting: Task[T] | None = None
    end: _NoMore | None = None
    running = 0
    while (running or waiting or not end) and not signals.received():
        # Results that have already come are printed before a lost cluster is.
        if events.empty() and running < workers.capacity(running) and waiting:
            threading.Thread(target=_report, args=(waiting, workers.start(waiting.call), events), daemon=True).start()
            waiting, running = None, running + 1
            taken.release()
        event = _next_event(events)
        if isinstance(event, Task):
            waiting = event
        elif isinstance(event, _NoMore):
            end = event
            reader.join()
        elif isinstance(event, _Ended):
            running -= 1
            if not isinstance(event.result, Exception):
                yield event.result
            elif not signals.received():
                if isinstance(event.result, Dropped):
                    workers.capacity(running)  # raises the reason
                yield event.task.failure(event.result)
        elif event is not None:
            taken.release()
            yield event
    if signals.received():
        workers.cancel()
        yield from _last_results(events, running)
    elif end and end.error:
        raise end.error


def on_workers(workers: Workers, items: Iterable[Task[T] | T]) -> Iterator[T]:
    """Yield results as they finish. An item is a task, or a result that is ready.

    ``items`` is read on a thread of its own, so that results flow while it waits for standard input. After a signal
    no task starts, and the results that still come are yielded before ``Stopped`` is raised.
    """
    with closing(workers):
        signals.hold()
        yield from _dispatch(workers, items)
    signals.release()
