"""The errors that users see. Each carries the exit status of the pipeline contract."""

import difflib
from collections.abc import Iterable
from typing import Any


class SatcliError(Exception):
    """The system failed: a full disk, a permission, a lost worker."""

    exit_status = 1


class UsageError(SatcliError):
    """The options do not make sense together."""

    exit_status = 2


class BadInputError(SatcliError):
    """A file is missing, damaged or not what it claims to be."""

    exit_status = 3


class NoAnswerError(SatcliError):
    """The input is sound, but supports no trustworthy answer."""

    exit_status = 4


def suggest(word: str, choices: Iterable[str]) -> str:
    """The way out of a misspelt name: the nearest choice, or else the list."""
    names = list(choices)
    near = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.55)
    if near:
        return f"did you mean {near[0]!r}?"
    return "choose from " + ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")


def require(condition: Any, message: str) -> None:
    """Refuse a model's field. The sidecar reader adds the file and the key's place."""
    if not condition:
        raise ValueError(message)
