"""Read a camera's design, and a measured MTF."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from satcli.errors import BadInputError, NoAnswerError, UsageError
from satcli.io.schema import from_plain
from satcli.io.tables.table import read_table
from satcli.io.text import peek_text, read_json, read_toml
from satcli.notices import argument, warn
from satcli.quality.design import Design
from satcli.quality.mtf import Mtf, from_curves
from satcli.quality.recorded import is_mere_bound, mtf_in_report

# A table that reaches further is in cycles a millimetre.
_MAX_CYCLES_PX = 4
_NEAR_NYQUIST = 0.35


def load_design(path: Path | None, changes: Mapping[str, Any]) -> Design:
    """Read a design file, if any. ``changes`` are keys such as "optics.aperture_m", which override the file's."""
    data = {name.lower(): section for name, section in read_toml(path).items()} if path else {}
    for dotted, value in changes.items():
        section, _, key = dotted.partition(".")
        if not key or not isinstance(data.setdefault(section, {}), dict):
            raise UsageError(f"{dotted!r} must be a section and a key, such as optics.aperture_m")
        data[section][key] = value
    return from_plain(data, Design, str(path or "the options"))


def require_no_bound(report: Any, path: Path) -> None:
    """Refuse a measured MTF that is only a lower bound, since undoing more blur than there is makes halos."""
    if is_mere_bound(report):
        raise NoAnswerError(
            f"{path}: its measured MTF is only a lower bound, and undoing that would over-sharpen; measure a target with "
            f"{argument('window')}, give {argument('mtf')}, or accept it with {argument('accept_bound')}"
        )


def read_curve(path: Path, accept_bound: bool = False) -> Mtf:
    """Read an MTF from measure-quality's sidecar, or from a table of cycles_px with mtf, or with across and along."""
    if peek_text(path, 64).lstrip().startswith("{"):
        if mtf := mtf_in_report(report := read_json(path).get("report")):
            if not accept_bound:
                require_no_bound(report, path)
            return mtf
        raise BadInputError(f"{path}: its report has no MTF curve; measure-quality must have found an edge")
    table = read_table(path, [("cycles_px", "mtf"), ("cycles_px", "across", "along")])
    names = ("cycles_px", *(("mtf", "mtf") if table.has("mtf") else ("across", "along")))
    values = np.stack([table.numbers(name, required=True) for name in names])
    values = values[:, np.argsort(values[0])]
    if not values.size or values.min() < 0 or not 0 < values[0, -1] <= _MAX_CYCLES_PX or values[1:].max() > 2:
        raise BadInputError(
            f"{path}: needs frequencies in cycles a pixel, and an MTF from 0 to 1 rather than in per cent"
        )
    if values[0, -1] < _NEAR_NYQUIST:
        warn(f"{path}: ends at {values[0, -1]:g} cycles a pixel, and is continued to Nyquist as a Gaussian")
    return from_curves(*(values if values[0, 0] == 0 else np.column_stack([[0, 1, 1], values])))
