"""Screen a scene as Lee, Kim, Lee and Choi (1996) did, and for the faults that destripe repairs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from satcli.io.rasters.raster import Raster
from satcli.radiometry.cloud_cover import CloudCover
from satcli.radiometry.diagnosis import diagnosed_samples, fault_list
from satcli.radiometry.faults import DestripeOptions, Fault
from satcli.radiometry.gaps import has_scan_gaps
from satcli.radiometry.sampling import Sample
from satcli.reports import MERGED, OPTIONAL
from satcli.scene.cloud import full_scale

# Nearly all of a dark frame lies in this share of the sensor's range.
_DARK_SHARE = 0.1
_SATURATED_SHARE = 0.1
_MAX_SAMPLE = 3_000_000
# As in the paper, a scene is usable with none of these faults, and at most this much cloud.
_FATAL_PROBLEMS = ("dark", "repetition", "saturation", "size")
_MAX_USABLE_CLOUD = 0.4
PROBLEMS = (*_FATAL_PROBLEMS, "dropped", "dead", "stripes", "gaps")
SENSOR_SIZES = {
    "kitsat1-wide": (568, 576),
    "kitsat1-narrow": (568, 576),
    "spot-hrv-pan": (6000,),
    "kompsat1-eoc": (2592,),
}
"""Columns and rows; a pass may have any number of rows."""


@dataclass(frozen=True)
class ScreeningLimits:
    """What a scene must meet to pass. The fields are ``satcli.assess``'s arguments."""

    max_cloud: float | None = None
    max_saturation: float | None = None
    min_valid: float | None = None
    exclude: tuple[str, ...] = ()
    size: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Stripes:
    """One pattern of stripes, with its RMS in stored values."""

    band: int
    fault: str
    direction: str
    period: int | None
    angle_deg: float | None = field(metadata=OPTIONAL)
    """These are as in ``destripe``'s ``faults``."""
    strength: float
    share_of_range: float
    """These are its RMS in stored values, and as a share of the band's range."""


@dataclass(frozen=True)
class Verdict:
    """Whether a scene passed. This much of each scene is kept for an archive's summary."""

    passed: bool
    """Whether the scene meets every limit that was given."""
    problems: list[str]
    """Those found, of dark, repetition, saturation, size, dropped, dead, stripes and gaps."""
    cloud_fraction: float | None
    """The share of the valid pixels that is cloud."""


@dataclass(frozen=True)
class Assessment:
    """All that screening found in one scene."""

    verdict: Verdict = field(metadata=MERGED)
    failed_for: list[str]
    """The limits that it does not meet."""
    cols: int
    rows: int
    """These are the image's size in pixels."""
    dark: bool
    wrong_size: bool
    """These are whether the scene is too dark, and whether it has another size than was asked for."""
    valid_fraction: float
    """The share of the pixels that hold data."""
    collar: float | None
    """The value of an untagged fill round the picture, which is counted as no data."""
    saturated_fraction: float
    """The share of the valid pixels at the top of the sensor's range."""
    cloud_rule: str
    """How cloud was told from ground, in words."""
    repeated_rows: list[int]
    dropped_rows: list[int]
    dead_columns: list[int]
    """These are the rows that repeat the one before, the blank rows and the blank columns, counted from 0."""
    stripes: list[Stripes]
    """Each pattern of stripes that was found."""


@dataclass(frozen=True)
class ArchiveSummary:
    """Counts of scenes. A sound one has no fatal fault, and a usable one has little cloud too."""

    scenes: int
    passed: int
    """These are how many scenes were assessed, and how many met the limits."""
    sound: int
    """How many are not dark, saturated or of the wrong size, and have no repeated rows."""
    usable: int
    """How many of those have at most 40 % cloud."""
    problems: dict[str, int]
    """How many scenes have each problem."""
    sound_by_cloud_tenths: list[int]
    """How many sound scenes have 0 to 10 % cloud, 10 to 20 %, and so on."""


def _stripes(fault: Fault, span: float) -> Stripes:
    strength = abs(fault.offset_rms or fault.offset or 0.0)
    return Stripes(fault.band, fault.fault, fault.direction, fault.period, fault.angle_deg, strength, strength / span)


def _failures(
    problems: list[str], cloud_fraction: float | None, valid_fraction: float, limits: ScreeningLimits
) -> list[str]:
    excluded = {*limits.exclude, *["size"] * bool(limits.size), *["saturation"] * (limits.max_saturation is not None)}
    failures = [name for name in problems if name in excluded or "any" in excluded]
    # A dark frame shows no cloud, but no ground either.
    if limits.max_cloud is not None and (
        "dark" in problems or cloud_fraction is None or cloud_fraction > limits.max_cloud
    ):
        failures.append("dark" if "dark" in problems else "cloud")
    if valid_fraction < (limits.min_valid or 0):
        failures.append("valid")
    return list(dict.fromkeys(failures))


def _has_gaps(sample: Sample) -> bool:
    levels = replace(sample.levels, ceiling=None)
    cuts = (lines.pixels[:, :: max(len(lines.places) // 64, 1)].T for lines in (sample.rows, sample.columns))
    return any(has_scan_gaps(levels.fixed(each)) for each in cuts)


def assess(raster: Raster, band: int, cloud: CloudCover, limits: ScreeningLimits, is_map: bool) -> Assessment:
    """Screen a raster. Darkness, saturation and gaps are judged on one band, counted from 0, and stripes on all."""
    info = raster.info
    diagnoses = []
    for each, diagnosis in diagnosed_samples(raster, DestripeOptions(is_map=is_map)):
        diagnoses.append(diagnosis)
        if each.band == band:
            sample, has_gaps = each.rows.pixels, _has_gaps(each)
    faults = fault_list(diagnoses)
    sample = sample.ravel()[:: max(sample.size // _MAX_SAMPLE, 1) | 1]
    values = sample[info.valid(sample) & (sample != diagnoses[band].levels.collar)].astype(np.float32)
    bright = float(np.percentile(values, 99)) if values.size else 0.0
    saturated = float(np.mean(values == diagnoses[band].levels.ceiling)) if values.size else 0.0
    cloud_fraction, valid_fraction = cloud.fraction, values.size / sample.size

    def lines(kind: str) -> list[int]:
        return sorted({line for fault in faults if fault.fault == kind for line in fault.lines or ()})

    stripes = [_stripes(fault, diagnoses[fault.band - 1].levels.span) for fault in faults if fault.lines is None]
    found = {
        "dark": not values.size or (info.dtype.kind == "u" and bright < _DARK_SHARE * full_scale(raster, bright)),
        "repetition": bool(lines("repeated")),
        "saturation": saturated > (_SATURATED_SHARE if limits.max_saturation is None else limits.max_saturation),
        "size": limits.size not in (None, info.size, info.size[:1]),
        "dropped": bool(lines("dropped")),
        "dead": bool(lines("dead")),
        "stripes": bool(stripes),
        "gaps": has_gaps,
    }
    problems = [name for name, present in found.items() if present]
    failures = _failures(problems, cloud_fraction, valid_fraction, limits)
    return Assessment(
        Verdict(not failures, problems, cloud_fraction),
        failed_for=failures,
        cols=info.cols,
        rows=info.rows,
        dark=found["dark"],
        wrong_size=found["size"],
        valid_fraction=valid_fraction,
        collar=diagnoses[band].levels.collar,
        saturated_fraction=saturated,
        cloud_rule=cloud.rule,
        repeated_rows=lines("repeated"),
        dropped_rows=lines("dropped"),
        dead_columns=lines("dead"),
        stripes=stripes,
    )


def summarise(verdicts: Sequence[Verdict]) -> ArchiveSummary:
    """Count an archive's scenes by fault, and its sound scenes by cloud."""
    sound = [verdict.cloud_fraction or 0 for verdict in verdicts if not set(verdict.problems) & set(_FATAL_PROBLEMS)]
    return ArchiveSummary(
        scenes=len(verdicts),
        passed=sum(verdict.passed for verdict in verdicts),
        sound=len(sound),
        usable=sum(cloud <= _MAX_USABLE_CLOUD for cloud in sound),
        problems={name: sum(name in verdict.problems for verdict in verdicts) for name in PROBLEMS},
        sound_by_cloud_tenths=np.histogram(sound, 10, (0, 1))[0].tolist(),
    )
