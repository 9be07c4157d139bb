"""Standard output and standard error, as the pipeline contract has them."""

import gc
import json
import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from satcli.errors import SatcliError
from satcli.notices import log
from satcli.runtime import settings

READER_THREAD = "satcli-reader"
"""The name of the thread that reads a batch's scenes from standard input while workers run."""


class _Warnings(logging.Handler):
    def __init__(self, deliver: Callable[[str], None]) -> None:
        super().__init__()
        self._deliver = deliver

    def emit(self, record: logging.LogRecord) -> None:
        self._deliver(record.getMessage())


def _say(line: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):
            print(line, file=sys.stderr, flush=True)


def _keep_freed_memory() -> None:
    """glibc hands each large freed array back to the system, and tile after tile then faults its pages in again."""
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError, OSError):
            trim_threshold, mmap_threshold = -1, -3
            ctypes.CDLL(None).mallopt(trim_threshold, 48 << 20)
            ctypes.CDLL(None).mallopt(mmap_threshold, 16 << 20)


def _silence_libraries() -> None:
    """libtiff and HDF print their failures straight to descriptor 2, a line a block. We report each once ourselves."""
    if sys.stderr is not None and "CPL_DEBUG" not in os.environ:
        with suppress(OSError):
            sys.stderr = os.fdopen(os.dup(2), "w", buffering=1)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def configure_libraries() -> None:
    """Make the process-wide settings that the library leaves to its host. They take effect as each library loads."""
    # Jobs run their own threads, and a second pool would oversubscribe the cores and slow the start.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(name, "1")
    # GDAL's own default, 5 % of the machine, would make memory grow with the scene.
    os.environ.setdefault("GDAL_CACHEMAX", "64")
    os.environ["PROJ_NETWORK"] = "OFF"


def prepare_process() -> None:
    """Set up a process that is satcli's own. Call it before numpy loads."""
    configure_libraries()
    # Imports make tens of thousands of objects and no garbage, and collecting at the usual rate slows them by a tenth.
    gc.set_threshold(50_000)
    _keep_freed_memory()
    _silence_libraries()
    # Paths and ids pass between commands as UTF-8, whatever the locale under cron.
    for stream, errors in ((sys.stdout, "surrogateescape"), (sys.stderr, "backslashreplace")):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors=errors)
    if not os.environ.get("SATCLI_DEBUG"):
        warnings.simplefilter("ignore")
        logging.getLogger().addHandler(logging.NullHandler())


def start(verbose: bool) -> bool:
    """Send warnings to standard error, and say whether summaries and progress bars go there too."""
    log.handlers[:] = [_Warnings(print_warning)]
    chatty = verbose or (sys.stderr is not None and sys.stderr.isatty())
    settings.progress = _progress_bar if chatty else None
    return chatty


def _progress_bar(items: Iterable[Any], total: int, label: str) -> Iterable[Any]:
    from tqdm import tqdm

    # Off a terminal a bar cannot be wiped, so it stays, on a line of its own.
    with tqdm(items, desc=label, total=total, leave=not sys.stderr.isatty(), delay=0.5, unit="part") as bar:
        yield from bar


def explain(error: Exception) -> tuple[int, str]:
    """Return the exit status and the message for a failure."""
    if os.environ.get("SATCLI_DEBUG") and not isinstance(error, SatcliError):
        raise error
    if isinstance(error, SatcliError):
        return error.exit_status, str(error)
    if isinstance(error, OSError):
        return 1, f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    if isinstance(error, MemoryError):
        return 1, "out of memory; try fewer --jobs or --threads"
    return 1, f"internal error: {type(error).__name__}: {error}; SATCLI_DEBUG=1 shows where, for a bug report"


def print_warning(message: str) -> None:
    """Print a warning's line to standard error."""
    _say(f"satcli: warning: {message}")


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that takes the warnings of a worker, whose standard error may be on another machine."""
    messages: list[str] = []
    log.handlers[:] = [_Warnings(messages.append)]
    yield messages


def print_error(message: str) -> None:
    """Print an error to standard error, on one line."""
    _say("satcli: error: " + " ".join(message.split("\n")))


def flush() -> None:
    """Flush standard output now, so that a closed pipe is seen before Python exits."""
    if sys.stdout is not None:
        try:
            sys.stdout.flush()
        except BrokenPipeError:
            raise
        except OSError:  # already reported; Python would report it again on exit
            sys.stdout = None


def exit_with(status: int) -> NoReturn:
    """End the process, even if a batch has failed while its standard input is still being read."""
    if any(thread.name == READER_THREAD for thread in threading.enumerate()):
        os._exit(status)  # Python's own shutdown aborts when a thread holds the lock of standard input
    gc.freeze()  # or Python would search all its objects for garbage before it ends
    sys.exit(status)


def print_result(path: object, report: dict[str, Any], as_json: bool) -> None:
    """Print one line for one finished output: its path, or JSON with the report too."""
    line = json.dumps({"path": path and str(path), "report": report}, ensure_ascii=False) if as_json else path
    print(line, flush=True)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1 else f"{value:.8g}" if abs(value) > 1e4 else f"{value:.6g}"
    if isinstance(value, list):
        if len(value) > 12 or any(isinstance(item, list | dict) for item in value):
            return f"{len(value)} entries (see --json)"
        return ", ".join(map(_shown, value)) or "none"
    return "-" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def readable(report: dict[str, Any], indent: str = "  ") -> Iterator[str]:
    """Yield a report as indented lines, without its long lists."""
    for key, value in report.items():
        if key == "warnings":  # each has had a line of its own
            continue
        if isinstance(value, dict):
            yield f"{indent}{key}:"
            yield from readable(value, indent + "  ")
        elif isinstance(value, list) and 0 < len(value) <= 12 and all(isinstance(item, dict) for item in value):
            yield f"{indent}{key}:"
            for item in value:
                yield f"{indent}  - " + "; ".join(f"{name} {_shown(part)}" for name, part in item.items())
        else:
            yield f"{indent}{key}: {_shown(value)}"


def print_report(step: str, path: object, report: dict[str, Any], as_json: bool) -> None:
    """Print a report to standard output, for a command that has no other result: in words on a terminal, else by key."""
    if as_json:
        print_result(path, report, as_json)
    elif is_terminal():
        print(*_in_words(step, str(path or "design"), report), sep="\n", flush=True)
    else:
        print(*[path] * bool(path), *readable(report), sep="\n", flush=True)


def is_terminal() -> bool:
    """Tell whether a person reads standard output."""
    return sys.stdout is not None and sys.stdout.isatty()


def _in_words(step: str, title: str, report: dict[str, Any]) -> list[str]:
    from satcli.cli.summaries import summary

    return summary(step, title, report)


def print_summary(step: str, title: str, report: dict[str, Any]) -> None:
    """Print a report to standard error, for a person."""
    print_lines(_in_words(step, title, report))


def print_lines(lines: Iterable[str]) -> None:
    """Print lines to standard error together, so that another command's do not come between them."""
    _say("\n".join(lines))
