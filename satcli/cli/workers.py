"""Run calls on local processes or on a Dask cluster. Each lane takes one at a time, so a lost worker loses one."""

import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from contextvars import copy_context
from multiprocessing.connection import Connection
from typing import Any, Protocol, TypeVar

from satcli.cli import console
from satcli.errors import SatcliError, UsageError

T = TypeVar("T")
Call = Callable[[], T]

# The working folder, the log and the thread count belong to a whole process.
_ONE_AT_A_TIME = threading.Lock()


class Lane(Protocol):
    """A place where calls run, one at a time."""

    def run(self, call: Call[T]) -> T: ...
    def close(self) -> None: ...


def _serve(connection: Connection) -> None:
    console.prepare_process()
    console.stop_on_signals()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=follow_parent, daemon=True).start()
    with suppress(EOFError, OSError, console.Stopped):
        while True:
            connection.send(connection.recv()())


class ProcessLane:
    """A local process, which is started again if it dies."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        # Not forked: GDAL's and HDF5's handles and locks do not survive that.
        context = multiprocessing.get_context("spawn")
        self._connection, other_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(other_end,), daemon=True)
        self._process.start()
        other_end.close()

    def run(self, call: Call[T]) -> T:
        if not self._process.is_alive():
            self._start()
        try:
            self._connection.send(call)
            result: T = self._connection.recv()
        except (EOFError, OSError):
            self._process.join()
            raise SatcliError("its worker died, perhaps for lack of memory; run again with --skip-existing") from None
        return result

    def close(self) -> None:
        self._process.terminate()
        self._process.join(20)


def _in_folder(folder: str, call: Call[T]) -> T:
    with _ONE_AT_A_TIME:
        os.chdir(folder)
        console.configure_libraries()
        return call()


class ClusterLane:
    """One call at a time on a Dask cluster."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def run(self, call: Call[T]) -> T:
        try:
            result: T = self._client.submit(_in_folder, os.getcwd(), call, pure=False).result()
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error)[:120]}"
            raise SatcliError(
                f"the cluster could not run it ({cause}); each worker needs this satcli and this folder"
            ) from None
        return result

    def close(self) -> None:
        self._client.close()


def cluster_lanes(address: str) -> list[Lane]:
    """Connect to a Dask scheduler, and return a lane for each of its workers."""
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--scheduler needs Dask; install satcli with its extra [cluster]") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
        client.wait_for_workers(1, timeout=60)
    except (OSError, ValueError) as error:
        raise SatcliError(f"{address}: no Dask scheduler with a worker answers there ({str(error)[:80]})") from None
    return [ClusterLane(client)] * len(client.nthreads())


def on_lanes(lanes: list[Lane], calls: Iterable[tuple[Call[T], Callable[[Exception], T]] | T]) -> Iterator[T]:
    """Results as they finish. An item is a ready result, or a call with what to make of its failure.

    ``calls`` is read on a thread of its own, so that results flow while it waits for standard input.
    """
    waiting: queue.Queue[Any] = queue.Queue(len(lanes))
    finished: queue.Queue[Any] = queue.Queue()

    def feed() -> None:
        try:
            for item in calls:
                (waiting if isinstance(item, tuple) else finished).put(item)
        except Exception as error:
            finished.put(error)
        for _ in lanes:
            waiting.put(None)

    def drive(lane: Lane) -> None:
        for call, failure in iter(waiting.get, None):
            try:
                finished.put(lane.run(call))
            except Exception as error:
                finished.put(failure(error))
        finished.put(None)

    threading.Thread(target=copy_context().run, args=(feed,), daemon=True).start()
    for lane in lanes:
        threading.Thread(target=drive, args=(lane,), daemon=True).start()
    try:
        errors = []
        for _ in lanes:
            for result in iter(finished.get, None):
                if isinstance(result, Exception):
                    errors.append(result)
                else:
                    yield result
        if errors:
            raise errors[0]
    finally:
        for lane in lanes:
            lane.close()
