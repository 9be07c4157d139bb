"""Find out what is wrong with each band. man/methods.md gives the method."""

from dataclasses import replace

from satcli.choices import Direction
from satcli.io.rasters.raster import Raster
from satcli.radiometry.examination import MANY_LINES, Examination
from satcli.radiometry.faults import DestripeOptions, Diagnosis, Fault, Repair
from satcli.radiometry.lines import SEGMENTS, Levels, Lines, sample_lines
from satcli.radiometry.lost_lines import lost_lines


def _diagnose_band(levels: Levels, rows: Lines, columns: Lines, options: DestripeOptions) -> Diagnosis:
    both = {lines.direction: lines for lines in (columns, rows)}
    wanted = [direction for direction in both if options.direction in (None, direction)]
    repairs = {
        d: lost_lines(lines, levels, options) if d in wanted else Repair.none(len(lines.pixels))
        for d, lines in both.items()
    }

    def examine(direction: Direction) -> None:
        lines = both[direction]
        if len(lines.pixels) >= 8 and len(lines.places) >= 2 * SEGMENTS:
            other = repairs["rows" if direction == "columns" else "columns"]
            Examination(lines, levels, repairs[direction], other, options).run()

    for direction in wanted:
        examine(direction)
    # Stripes along the rows look like rough ground to the columns, so those are judged again without them.
    if (
        "columns" in wanted
        and repairs["rows"].pattern.any()
        and (repairs["columns"].pattern.any() or len(rows.pixels) < MANY_LINES)
    ):
        repairs["columns"] = lost_lines(columns, levels, options)
        examine("columns")
    return Diagnosis(levels, repairs["rows"], repairs["columns"], rows, columns)


def diagnose(raster: Raster, options: DestripeOptions | None = None) -> list[Diagnosis]:
    """Find the stripes, bands and lost lines of each band of a raster, from samples of its rows and columns."""
    return [_diagnose_band(*band, options or DestripeOptions()) for band in sample_lines(raster)]


def fault_list(diagnoses: list[Diagnosis]) -> list[Fault]:
    """Return the faults of all bands, each with its band's number."""
    return [replace(fault, band=number) for number, band in enumerate(diagnoses, start=1) for fault in band.faults]
