"""Run calls on a Dask cluster: use the workers that it has now, notice when it is lost, and cancel what it runs."""

import logging
import os
import threading
import time
import uuid
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, TypeVar

from satcli.cli import console
from satcli.cli.workers import WORKER_DIED, Call, Dropped
from satcli.errors import SatcliError, UsageError
from satcli.runtime import supervisor

T = TypeVar("T")

# Dask restarts a dead worker in seconds, and a live scheduler answers in milliseconds.
NO_WORKER_S = 60.0
NO_ANSWER_S = 60.0
_CONNECT_S = 10
_COUNT_EVERY_S = 0.5
_CLOSE_S = 1.0
_RESUME = "run again with --skip-existing"

# These two live on each worker. The working folder, the log and the thread count belong to a whole process.
_ONE_AT_A_TIME = threading.Lock()
_cancelled_keys: set[str] = set()


class _Cancelled(BaseException):
    """Not an Exception, which a batch would report as the scene's own failure."""


def _state_on(worker: Any, key: str) -> str | None:
    return getattr(worker.state.tasks.get(key), "state", None)


@dataclass
class _Supervisor:
    """Dask cannot interrupt a task, so the task itself looks whether it is still wanted."""

    worker: Any
    key: str
    is_committed: bool = False

    def checkpoint(self) -> None:
        # Dask marks the task when satcli has been killed, and closes the worker when the scheduler has.
        is_abandoned = _state_on(self.worker, self.key) == "cancelled" or self.worker.status.name in (
            "closing",
            "closed",
        )
        if not self.is_committed and (is_abandoned or self.key in _cancelled_keys):
            raise _Cancelled

    def commit(self) -> None:
        self.checkpoint()
        self.is_committed = True


def _on_worker(key: str, folder: str, call: Call[T]) -> T | None:
    """Return the call's result, or None if it was cancelled."""
    from distributed import Reschedule, get_worker

    def supervised() -> T:
        watch = _Supervisor(get_worker(), key)
        supervisor.set(watch)
        watch.checkpoint()
        os.chdir(folder)
        console.configure_libraries()
        return call()

    with _ONE_AT_A_TIME, suppress(_Cancelled):
        return copy_context().run(supervised)
    if key not in _cancelled_keys:
        raise Reschedule  # if only this worker is leaving, another takes the scene
    return None


def _cancel_on_worker(keys: list[str], dask_worker: Any) -> list[str]:
    """Mark these tasks as cancelled, and return those that this worker has begun."""
    _cancelled_keys.update(keys)
    return [key for key in keys if _state_on(dask_worker, key) in ("executing", "resumed", "memory")]


class Cluster:
    """The workers of a Dask scheduler. Whatever can block on the network does so on a thread of its own."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise UsageError("--scheduler needs Dask; install satcli with its extra [cluster]") from None
        if not os.environ.get("SATCLI_DEBUG"):  # Dask would add tracebacks to the one line that tells of a loss
            logging.getLogger("distributed.client").disabled = True
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SatcliError(f"{address}: no Dask scheduler answers there ({str(error)[:80]})") from None
        self._address = address
        self._futures: dict[str, Any] = {}
        self._count = 0
        self._is_lost = False
        self._asked_at: float | None = None
        self._unserved_since: float | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._count_workers, daemon=True).start()

    def _count_workers(self) -> None:
        try:
            while not self._closed.is_set():
                self._asked_at = time.monotonic()
                self._count = len(self._client.nthreads())
                self._asked_at = None
                self._closed.wait(_COUNT_EVERY_S)
        except Exception:
            self._is_lost = True

    def _has_lost_scheduler(self) -> bool:
        # Remembered, because Dask connects again to a restarted scheduler, which knows none of the scenes.
        if self._client.status != "running":
            self._is_lost = True
        return self._is_lost

    def capacity(self, running: int) -> int:
        now = time.monotonic()
        if self._has_lost_scheduler():
            raise SatcliError(f"{self._address}: the scheduler was lost; start it, and {_RESUME}")
        if now - (self._asked_at or now) > NO_ANSWER_S:
            raise SatcliError(f"{self._address}: the scheduler was lost: no answer for {NO_ANSWER_S:g} s; {_RESUME}")
        self._unserved_since = (self._unserved_since or now) if running and not self._count else None
        if now - (self._unserved_since or now) > NO_WORKER_S:
            raise SatcliError(
                f"{self._address}: the scheduler has had no worker for {NO_WORKER_S:g} s; start one, and {_RESUME}"
            )
        return max(self._count, 1)  # a cluster that scales with its load starts a worker only for a waiting task

    def _failure(self, error: BaseException) -> Exception:
        from distributed import KilledWorker

        if self._has_lost_scheduler():
            return Dropped()
        if isinstance(error, KilledWorker):
            return SatcliError(WORKER_DIED)
        cause = f"{type(error).__name__}: {str(error)[:120]}"
        return SatcliError(f"the cluster could not run it ({cause}); each worker needs this satcli and this folder")

    def start(self, call: Call[T]) -> Call[T]:
        key = f"satcli-{uuid.uuid4().hex}"
        try:
            self._futures[key] = self._client.submit(_on_worker, key, os.getcwd(), call, key=key)
        except Exception:
            self.capacity(0)  # raises if the scheduler has gone just now
            raise

        def wait() -> T:
            try:
                result: T | None = self._futures[key].result()
            except BaseException as error:  # asyncio's CancelledError is no Exception
                raise self._failure(error) from None
            finally:
                del self._futures[key]
            if result is None:
                raise Dropped
            return result

        return wait

    def cancel(self) -> None:
        futures = dict(self._futures)

        def tell_workers() -> None:
            with suppress(Exception):  # closing the client cancels them too, only later
                answers = self._client.run(_cancel_on_worker, list(futures), on_error="ignore")
                begun = {key for keys in answers.values() for key in keys}
                self._client.cancel([future for key, future in futures.items() if key not in begun])

        threading.Thread(target=tell_workers, daemon=True).start()

    def close(self) -> None:
        self._closed.set()

        def close_client() -> None:
            with suppress(Exception):
                self._client.close()

        closing = threading.Thread(target=close_client, daemon=True)
        closing.start()
        closing.join(_CLOSE_S)
