"""Make the page of report keys from the commands' typed results and their fields' docstrings."""

import ast
import dataclasses
import inspect
import types
import typing
from collections.abc import Mapping, Sequence
from importlib import import_module
from itertools import pairwise

from satcli.reports import MERGED, OPTIONAL, UNREPORTED

# Each way to run a command, and the class of its result.
RESULTS = {
    "info": "scene.describe.Description",
    "info, of a file with several images": "api.info._Listing",
    "assess": "radiometry.screening.Assessment",
    "assess --summary": "radiometry.screening.ArchiveSummary",
    "quicklook": "plots.quicklook.Quicklook",
    "destripe": "radiometry.destripe.Destriping",
    "restore": "quality.restoration.Restoration",
    "calibrate": "radiometry.calibration.Calibration",
    "align-bands": "compositing.alignment.Alignment",
    "init": "api.init._Result",
    "fit-orbit": "api.fit_orbit._Result",
    "fit-rpc": "adjustment.rpc_fit.RpcErrors",
    "register-landmarks": "landmarks.results.LandmarkSummary",
    "match": "matching.ties.TieSummary",
    "match --reference": "matching.ties.ControlSummary",
    "bundle-adjust": "adjustment.bundle_report.AdjustedScene",
    "locate, project": "api.points.Conversion",
    "intersect": "adjustment.intersection.IntersectionSummary",
    "rectify": "resampling.rectify.Rectification",
    "pansharpen": "compositing.pansharpening.Pansharpening",
    "mosaic": "compositing.mosaic.Mosaic",
    "stereo": "elevation.products.SurfaceModel",
    "simulate-quality": "quality.simulation.Simulation",
    "simulate-quality, with no scene": "quality.budget.Budget",
    "measure-quality": "quality.measurement.Measurement",
}

INTRODUCTION = """# Report keys

`--json` prints each output's report, a sidecar keeps it, and in Python it is `.report`. Keys stay in later releases.
Names end in their units: `_m`, `_px`, `_deg`, `_s`. A fraction runs from 0 to 1, and a figure that is unknown is null.
A dot leads into an object, or into each entry of a list: `terrain.dem`, `.geoid` are two keys within `terrain`.
 A key in brackets is there only where it applies.

Every report also has `warnings`, the list of what was printed as warnings. An output that `--skip-existing` kept has
`skipped`: true. With `simulate-quality --sweep`, the keys are the CSV's columns, each with a list.

```sh
satcli info sample_data/disk.tif --json | jq .report.gsd_m
```
"""


def result_class(dotted):
    module, _, name = dotted.rpartition(".")
    return getattr(import_module(f"satcli.{module}"), name)


def field_docs(cls):
    docs = {}
    for owner in reversed(list(filter(dataclasses.is_dataclass, cls.__mro__))):
        for field, doc in pairwise(ast.parse(inspect.getsource(owner)).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(doc, ast.Expr):
                docs[field.target.id] = " ".join(doc.value.value.replace("``", "`").split())
    return docs


def nested_classes(hint, path=""):
    """Yield the result classes within a type, each with the keys that lead to it. A mapping's own keys are NAME."""
    origin = typing.get_origin(hint)
    if dataclasses.is_dataclass(hint):
        yield path, hint
    elif origin in (dict, Mapping):
        yield from nested_classes(typing.get_args(hint)[1], f"{path}NAME.")
    elif origin in (list, tuple, Sequence, types.UnionType, typing.Union):
        for part in typing.get_args(hint):
            yield from nested_classes(part, path)


@dataclasses.dataclass
class Row:
    """Some keys of one object, with what they mean."""

    owner: type
    prefix: str
    names: list[str]
    is_optional: bool
    meaning: str
    is_merged: bool = False
    """Whether its class lends its keys to another's object."""


def rows(cls, prefix="", is_optional=False):
    """Yield a row for each field's docstring. One that begins "These are" covers the fields since the last."""
    hints, docs, waiting = typing.get_type_hints(cls), field_docs(cls), []
    for field in (field for field in dataclasses.fields(cls) if field.metadata != UNREPORTED):
        hint, meaning = hints[field.name], docs.get(field.name, "")
        if field.metadata == MERGED:
            if typing.get_origin(hint) in (dict, Mapping):  # its docstring names the keys, before a colon
                names, _, meaning = meaning.partition(": ")
                yield Row(cls, prefix, names.replace("`", "").split(", "), is_optional, capitalised(meaning))
            for _, inner in nested_classes(hint):
                for row in rows(inner, prefix, is_optional or type(None) in typing.get_args(hint)):
                    yield dataclasses.replace(row, is_merged=row.is_merged or row.prefix == prefix)
            continue
        waiting.append(field)
        if meaning.startswith("These are ") or (meaning and len(waiting) == 1):
            may_lack = is_optional or all(each.metadata == OPTIONAL for each in waiting)
            yield Row(
                cls, prefix, [each.name for each in waiting], may_lack, capitalised(meaning.removeprefix("These are "))
            )
            waiting = []
        for path, inner in nested_classes(hint):
            yield from rows(inner, f"{prefix}{field.name}.{path}")
    if waiting:
        raise SystemExit(
            f"{cls.__module__}.{cls.__name__}.{waiting[0].name} is a report's key, so it needs a docstring"
        )


def capitalised(text):
    return text[0].upper() + text[1:]


def page():
    """Return the page in Markdown. An object that has been described once is referred to."""
    lines, described = [INTRODUCTION], {}
    for command, dotted in RESULTS.items():
        lines += [f"## {command}", "", "| Key | Meaning |", "|---|---|"]
        repeated = None
        for row in rows(result_class(dotted)):
            if repeated and row.prefix.startswith(repeated):
                continue
            first = described.setdefault(row.owner, (command, row.prefix))
            if first != (command, row.prefix) and row.prefix and first[1]:
                where = f"`{first[1][:-1]}`" + f" of `{first[0]}`" * (first[0] != command)
                if not row.is_merged:
                    lines = lines[:-1] if lines[-1].startswith(f"| `{row.prefix}*`") else lines
                    lines[-1], repeated = f"{lines[-1][:-2]} Its keys are those in {where}. |", row.prefix
                elif (line := f"| `{row.prefix}*` | The keys in {where}. |") != lines[-1]:
                    lines.append(line)
                continue
            keys = ", ".join(
                f"`{row.prefix}{name}`" if not k else f"`{'.' * bool(row.prefix)}{name}`"
                for k, name in enumerate(row.names)
            )
            lines.append(f"| {f'[{keys}]' if row.is_optional else keys} | {row.meaning} |")
        lines.append("")
    return "\n".join(lines)
