"""Run the tiles of one output in other processes, or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

from satcli.cli import cluster, console, workers
from satcli.errors import BadInputError, NoAnswerError, SatcliError, UsageError
from satcli.notices import log
from satcli.runtime import available_cores, settings

_ERRORS = {kind.exit_status: kind for kind in (SatcliError, UsageError, BadInputError, NoAnswerError)}


@dataclass(frozen=True)
class _Failure:
    status: int
    message: str


def _failure(error: Exception) -> _Failure:
    status, message = console.explain(error)
    return _Failure(
        status, message.replace("; run again with --skip-existing", "").replace(" with --skip-existing", "")
    )


def _elsewhere(call: Callable[[], Any]) -> Any:
    settings.threads = 1
    # Whatever opening a scene has to say was said when the command opened it.
    log.handlers[:] = [logging.NullHandler()]
    try:
        return call()
    except Exception as error:
        return _failure(error)


def share_out(jobs: int, scheduler: str | None, calls: Sequence[Callable[[], Any]]) -> Iterator[Any]:
    """Yield the calls' results as they finish, and raise the first failure."""
    pool = cluster.Cluster(scheduler) if scheduler else workers.Processes(min(jobs or available_cores(), len(calls)))
    tasks: Iterator[Any] = (workers.Task(partial(_elsewhere, call), _failure) for call in calls)
    outcomes: Iterator[Any] = workers.on_workers(pool, tasks)
    with closing(outcomes) as results:  # type: ignore[type-var]
        for result in results:
            if isinstance(result, _Failure):
                raise _ERRORS.get(result.status, SatcliError)(result.message)
            yield result
