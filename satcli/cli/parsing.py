"""How a command line is read: numbers and lists of them, and the class of every subcommand."""

import math
import re
from typing import Any

import click

from satcli.cli.help import option_groups
from satcli.cli.invocation import Invocation
from satcli.notices import spelling_as_flags


class Number(click.FloatRange):
    """A finite number; click's own type lets "nan" through any range."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = float(super().convert(value, param, ctx))
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


NUMBER, POSITIVE, FRACTION = Number(), Number(0, min_open=True), Number(0, 1)


class Numbers(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """Numbers parted by commas. ``Command`` lets users part them by spaces too, as GDAL's tools do.

    With no counts there may be any number, and an option that is repeated adds to them.
    """

    name = "numbers"

    def __init__(self, *counts: int, each: Any = NUMBER) -> None:
        self.counts, self._each = counts, each

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[Any, ...]:
        parts = value if isinstance(value, tuple) else re.split(r"[,x×\s]+", value.strip())
        if self.counts and len(parts) not in self.counts:
            self.fail(
                f"needs {' or '.join(map(str, self.counts))} numbers parted by commas, not {value!r}",
                param,
                ctx,
            )
        return tuple(self._each.convert(part, param, ctx) for part in parts)


class Command(click.Command):
    """A subcommand. It is called with ``run``, an Invocation, in place of the options that all commands share."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        longest = {o: max(p.type.counts, default=0) for p in self.params if isinstance(p.type, Numbers) for o in p.opts}
        joined: list[str] = []
        rest = [
            part for word in args for part in (word.split("=", 1) if longest.get(word.split("=")[0]) == 0 else [word])
        ]
        while rest:
            if longest.get(word := rest.pop(0)) == 0 and word in joined[:-1] and rest:
                joined[joined.index(word) + 1] += "," + rest.pop(0)
                continue
            joined.append(word)
            numbers: list[str] = []
            while rest and len(numbers) < longest.get(word, 0) and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", rest[0]):
                numbers.append(rest.pop(0))
            joined += [",".join(numbers)] if numbers else []
            if word == "--dem" and len(rest) > 1 and not rest[1].startswith("-") and not ctx.resilient_parsing:
                from satcli.io.rasters.dem_tiles import count_further_tiles

                for _ in range(count_further_tiles(rest)):  # the shell has expanded --dem *.tif
                    joined += [rest.pop(0), word]
        return super().parse_args(ctx, joined)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, records in option_groups(self, ctx).items():
            with formatter.section(title):
                formatter.write_dl(records)

    def invoke(self, ctx: click.Context) -> int:
        flags = {option.name: max(option.opts, key=len) for option in self.params if option.name} | {"path": "-o"}
        run = ctx.params["run"] = Invocation.take(str(self.name), flags, ctx.params)
        with spelling_as_flags(flags):
            super().invoke(ctx)
        return run.status
