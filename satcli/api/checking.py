"""Check a public function's arguments against its type hints, as click checks the flags."""

import functools
import inspect
import math
import numbers
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, ParamSpec, TypeVar

import numpy as np

from satcli.errors import BadInputError, UsageError, suggest
from satcli.notices import argument

P = ParamSpec("P")
R = TypeVar("R")


class _WrongKindError(ValueError):
    """The value is not of the hinted kind at all, so another member of a union may suit it."""


@dataclass(frozen=True)
class Range:
    """The limits of a number, for ``Annotated``. Any other callable there may refuse a value or tidy it."""

    low: float | None = None
    high: float | None = None
    above_low: bool = False
    """Whether ``low`` itself is refused."""

    def __call__(self, value: float) -> float:
        if self.low is not None and (value <= self.low if self.above_low else value < self.low):
            raise ValueError(f"must be {'above' if self.above_low else 'at least'} {self.low:g}, not {value:g}")
        if self.high is not None and value > self.high:
            raise ValueError(f"must be at most {self.high:g}, not {value:g}")
        return value


def finite(value: float) -> float:
    """Refuse NaN and infinity."""
    if not math.isfinite(value):
        raise ValueError(f"must be a finite number, not {value}")
    return value


def _first_that_suits(value: Any, hints: tuple[Any, ...]) -> Any:
    if value is None and type(None) in hints:
        return None
    kinds = []
    for hint in hints:
        try:
            return _converted(value, hint)
        except _WrongKindError as error:
            kinds += [str(error)] if hint is not type(None) else []
    raise _WrongKindError(" or ".join(dict.fromkeys(kinds)))


def _items(value: Any, hints: tuple[Any, ...], is_fixed: bool) -> tuple[Any, ...]:
    is_list = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    if not (is_list or (isinstance(value, np.ndarray) and value.ndim)) or (is_fixed and len(value) != len(hints)):
        raise _WrongKindError(f"{len(hints)} values" if is_fixed else "a list")
    return tuple(_element(item, hints[index if is_fixed else 0]) for index, item in enumerate(value))


def _element(value: Any, hint: Any) -> Any:
    try:
        return _converted(value, hint)
    except _WrongKindError as error:
        raise ValueError(f"holds {value!r:.60} where it needs {error}") from None


def _scalar(value: Any, hint: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and not value.ndim:
        value = value.item()
    if hint is bool:
        if value in (None, 0, 1):
            return bool(value)
        raise _WrongKindError("True or False")
    if isinstance(value, bool) or not isinstance(value, numbers.Integral if hint is int else numbers.Number):
        raise _WrongKindError("a whole number" if hint is int else "a number")
    return hint(value)


def _converted(value: Any, hint: Any) -> Any:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if hint is Any:
        return value
    if origin is Annotated:
        return functools.reduce(lambda tidied, check: check(tidied), parts[1:], _converted(value, parts[0]))
    if origin in (typing.Union, types.UnionType):
        return _first_that_suits(value, parts)
    if origin is Literal:
        if not (isinstance(value, str) and value in parts):
            raise _WrongKindError("one of " + ", ".join(map(repr, parts)))
        return value
    if origin in (tuple, Sequence):
        return _items(value, parts, is_fixed=origin is tuple)
    if origin is Mapping:
        if not isinstance(value, Mapping):
            raise _WrongKindError("a dictionary")
        return {_element(key, parts[0]): _element(item, parts[1]) for key, item in value.items()}
    if hint in (bool, int, float):
        return _scalar(value, hint)
    if not isinstance(value, origin or hint):
        name = (origin or hint).__name__
        raise _WrongKindError({"str": "text", "PathLike": "a path"}.get(name, f"a {name}"))
    return value


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function raise UsageError for an argument that breaks its hint, and hand it the rest tidied."""
    signature = inspect.signature(function)
    hints = typing.get_type_hints(function, include_extras=True)

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs.keys() - signature.parameters.keys():
            raise TypeError(f"{function.__name__}() has no argument {name!r}; {suggest(name, signature.parameters)}")
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        for name, value in bound.arguments.items():
            try:
                bound.arguments[name] = _converted(value, hints[name])
            except _WrongKindError as error:
                raise UsageError(f"{argument(name)} must be {error}, not {value!r:.60}") from None
            except (ValueError, TypeError) as error:
                raise UsageError(f"{argument(name)} {error}") from None
            except BadInputError as error:
                raise UsageError(f"{argument(name)}: {error}") from None
        return function(*bound.args, **bound.kwargs)

    # help() shows each argument's kind, without the checks that are attached to it.
    plain = typing.get_type_hints(function)
    shown = [parameter.replace(annotation=plain[name]) for name, parameter in signature.parameters.items()]
    wrapper.__signature__ = signature.replace(parameters=shown)  # type: ignore[attr-defined]
    return wrapper
