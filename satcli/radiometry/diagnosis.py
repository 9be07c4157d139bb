"""Find out what is wrong with each band. man/radiometry.md gives the method."""

from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter

from satcli.choices import Direction
from satcli.io.rasters.raster import Raster
from satcli.radiometry.angles import candidate_angles_deg, distinct_angles_deg
from satcli.radiometry.classes import holds_classes
from satcli.radiometry.cube import share_evidence
from satcli.radiometry.examination import MANY_LINES, Examination
from satcli.radiometry.faults import DestripeOptions, Diagnosis, Doubt, Fault, Repair
from satcli.radiometry.lines import SEGMENTS
from satcli.radiometry.lost_lines import lost_lines
from satcli.radiometry.oblique import add_oblique
from satcli.radiometry.sampling import Sample, sample_groups

_OTHER: dict[Direction, Direction] = {"columns": "rows", "rows": "columns"}
# Stripes that agree this well along the rows or columns are not oblique.
_CERTAIN_AGREEMENT = 0.9
# No sensor has so many detectors in turn on both axes.
_MIN_GRID_PX = 9


def untouched(sample: Sample) -> Diagnosis:
    """Return the diagnosis that leaves a band as it is."""
    rows = sample.rows.pixels
    is_empty = bool(sample.levels.fixed(rows[:: max(len(rows) // 500, 1)]).all())
    return Diagnosis(sample.levels, Repair.none(len(rows)), Repair.none(len(sample.columns.pixels)), is_empty)


def _along_lines(sample: Sample, options: DestripeOptions) -> tuple[Diagnosis, dict[Direction, Examination]]:
    diagnosis, levels, examinations = untouched(sample), sample.levels, {}
    wanted = [direction for direction in _OTHER if options.direction in (None, direction)]

    def start(direction: Direction) -> None:
        setattr(
            diagnosis, direction, lost_lines(sample.along(direction), sample.along(_OTHER[direction]), levels, options)
        )

    def examine(direction: Direction) -> None:
        lines, other = sample.along(direction), diagnosis.along(_OTHER[direction])
        if len(lines.pixels) >= 8 and len(lines.places) >= 2 * SEGMENTS:
            examinations[direction] = Examination(lines, levels, diagnosis.along(direction), other, options)
            examinations[direction].run()

    for step in (start, examine):
        for direction in wanted:
            step(direction)
    # Stripes along the rows look like rough ground to the columns, so those are judged again without them.
    is_affordable = diagnosis.columns.pattern.any() or len(sample.rows.pixels) < MANY_LINES
    if "columns" in wanted and diagnosis.rows.pattern.any() and is_affordable:
        start("columns")
        examine("columns")
    return diagnosis, {direction: each for direction, each in examinations.items() if each.grain}


def _is_grid(diagnosis: Diagnosis) -> bool:
    repairs = diagnosis.rows, diagnosis.columns
    return all(any((fault.period or 0) >= _MIN_GRID_PX for fault in repair.faults) for repair in repairs)


def _as_codes(sample: Sample, found: Diagnosis) -> Diagnosis:
    kept, reason = untouched(sample), "the band holds codes, as a mask or a map of classes does"
    for direction in _OTHER:
        repair = found.along(direction)
        kept.along(direction).doubts = [
            Doubt(f.fault, direction, reason, f.lines) for f in repair.faults
        ] + repair.doubts
    return kept


def _diagnose_group(raster: Raster, group: list[Sample], options: DestripeOptions) -> list[Diagnosis]:
    diagnoses, pictures = [], []
    for sample in group:
        diagnosis, examinations = _along_lines(sample, options)
        if _is_grid(diagnosis) and not (options.force or options.period):
            diagnosis, examinations = _along_lines(
                sample, replace(options, skip={*options.skip, "periodic", "bands", "detectors"})
            )
            for direction in _OTHER:
                diagnosis.along(direction).doubts.append(
                    Doubt("periodic", direction, "they run both ways, as a grid of streets does")
                )
        if not options.force and holds_classes(sample):
            diagnosis = _as_codes(sample, diagnosis)
        elif raster.info.bands[sample.band].colour != "alpha":
            pictures.append((sample, diagnosis, examinations))
        else:
            diagnosis = untouched(sample)
        diagnoses.append(diagnosis)
    for direction in _OTHER if "detectors" not in options.skip else ():
        share_evidence([own[direction] for _, _, own in pictures if direction in own], not options.is_map)
    if options.direction or options.period or "oblique" in options.skip:
        return diagnoses
    unsure = [
        (s, d)
        for s, d, _ in pictures
        if max(d.rows.agreement, d.columns.agreement) < _CERTAIN_AGREEMENT or options.angle_deg is not None
    ]
    found: list[float] = [] if options.angle_deg is None else [options.angle_deg]
    for sample, diagnosis in unsure:
        # An angle at which one band is striped is worth trying in the next.
        own = (
            []
            if options.angle_deg is not None
            else candidate_angles_deg(map(sample.levels.scaled, sample.patches.values()))
        )
        # A product may be striped both along the track and across it.
        for angle_deg in distinct_angles_deg([*own, *found[::-1]]):
            add_oblique(raster, sample, diagnosis, angle_deg, options)
        found += [fault.angle_deg for fault in diagnosis.faults if fault.angle_deg is not None]
    return diagnoses


def diagnosed_samples(raster: Raster, options: DestripeOptions) -> Iterator[tuple[Sample, Diagnosis]]:
    """Yield each band's diagnosis with the sample that it was made from. To keep the samples would cost much memory."""
    for group in sample_groups(raster):
        yield from zip(group, _diagnose_group(raster, group, options), strict=True)
        del group


def diagnose(raster: Raster, options: DestripeOptions) -> list[Diagnosis]:
    """Find the stripes, bands and lost lines of each band of a raster, from samples of its rows and columns."""
    return list(map(itemgetter(1), diagnosed_samples(raster, options)))


def fault_list(diagnoses: list[Diagnosis]) -> list[Fault]:
    """Return the faults of all bands, each with its band's number."""
    return [replace(fault, band=number) for number, band in enumerate(diagnoses, start=1) for fault in band.faults]


def doubt_list(diagnoses: list[Diagnosis]) -> list[Doubt]:
    """Return what was left alone in all bands, each with its band's number."""
    return [replace(doubt, band=number) for number, band in enumerate(diagnoses, start=1) for doubt in band.doubts]
