"""What the library tells its user: warnings, which are kept as data, and the names of arguments in messages."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("satcli")

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_flags: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)


def warn(message: str) -> None:
    """Send a warning to the logger "satcli", and add it to the report of the running step.

    A step that meets the same trouble twice says so once.
    """
    collectors = _collectors.get()
    if not any(message in messages for messages in collectors):
        log.warning(message)
    record_warning(message)


def record_warning(message: str) -> None:
    """Add a warning that the user has already seen to the report of the running step."""
    for messages in _collectors.get():
        if message not in messages:
            messages.append(message)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list that receives every warning given inside the block, on its worker threads too."""
    messages: list[str] = []
    token = _collectors.set((*_collectors.get(), messages))
    try:
        yield messages
    finally:
        _collectors.reset(token)


def argument(keyword: str) -> str:
    """Spell a keyword of the public functions for a message: as itself in Python, and as its flag in a shell."""
    flags = _flags.get()
    if flags is None:
        return f"`{keyword}`"
    return flags.get(keyword) or "--" + keyword.replace("_", "-")


@contextmanager
def spelling_as_flags(flags: Mapping[str, str]) -> Iterator[None]:
    """Make ``argument`` give flags inside the block. ``flags`` holds those that are not just the keyword."""
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)
