from functools import partial
from pathlib import Path

import click

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation
from satcli.cli.points import print_points


@shared.subcommand("match")
@shared.file("--reference", "An orthoimage to match against, which gives control points instead of tie points.")
@click.option(
    "--count", type=click.IntRange(10, 100_000), default=2000, help="About how many places to try in each pair."
)
@shared.search("500")
@shared.chip
@click.option("--min-score", type=shared.FRACTION, default=0.6, help="The lowest correlation accepted.")
@shared.height_range("The heights to search when there is no DEM.  [default: an RPC's own, else -100,4000]")
@shared.band()
@click.option(
    "--reference-band", type=click.IntRange(1), help="The reference's band.  [default: as --band, or its last if fewer]"
)
@click.option(
    "--reference-accuracy-m",
    type=shared.Number(0),
    help="The reference's own RMS horizontal error, which bundle-adjust counts in its uncertainty.  [default: half its pixel]",
)
@shared.terrain
@shared.seed
@shared.point_io
@shared.skip_existing
def command(
    run: Invocation,
    reference: Path | None,
    count: int,
    search_px: int | None,
    chip_px: int | None,
    min_score: float,
    height_range_m: tuple[float, ...] | None,
    band: int | None,
    reference_band: int | None,
    reference_accuracy_m: float | None,
    dem: tuple[Path, ...],
    dem_heights: choices.HeightReference | None,
    geoid: Path | None,
    height_m: float | None,
    seed: int,
) -> None:
    """Find tie points between overlapping scenes, guided by their models.

    Prints id,image,col,row, with lon,lat,height too under --reference. The table goes straight into bundle-adjust and intersect.

    \b
    Example:
      satcli rectify sample_data/disk.tif --crs EPSG:4326 --res 0.15 -o out/reference.tif
      satcli match sample_data/disk.tif --reference out/reference.tif --count 200 -o out/control.csv
    """
    if run.skip_existing and run.output in (None, "-"):
        raise satcli.UsageError("--skip-existing keeps a file, but the table would be printed; give -o too")
    call = partial(
        satcli.match,
        reference=reference,
        count=count,
        search_px=search_px,
        chip_px=chip_px,
        min_score=min_score,
        height_range_m=height_range_m,
        band=band,
        reference_band=reference_band,
        reference_accuracy_m=reference_accuracy_m,
        dem=dem,
        dem_heights=dem_heights,
        geoid=geoid,
        height_m=height_m,
        seed=seed,
        skip_existing=run.skip_existing,
    )
    if scenes := run.all_scenes():
        print_points(run, partial(call, scenes))
