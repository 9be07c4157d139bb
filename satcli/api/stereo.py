"""satcli.stereo"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from satcli.api.checking import checked
from satcli.api.grids import asked_grid
from satcli.api.hints import (
    BandNumber,
    CreationOptions,
    Crs,
    Dems,
    HeightRange,
    InputPath,
    MapBounds,
    OutputPath,
    PixelSize,
    SceneInput,
    Scenes,
    SearchReach,
    crs_text,
    optional_path,
)
from satcli.api.run import Run, overriding
from satcli.api.terrain import terrain_under
from satcli.choices import HeightReference
from satcli.earth.crs import projection, warn_of_unknown_datum
from satcli.elevation.comparison import compare
from satcli.elevation.datum import Datum
from satcli.elevation.links import Search
from satcli.elevation.plan import GridRequest
from satcli.elevation.products import Products
from satcli.elevation.survey import survey
from satcli.elevation.views import View
from satcli.errors import UsageError
from satcli.io.las import require_laspy, write_las
from satcli.io.rasters.dem import geoid_for
from satcli.io.spool import Spool
from satcli.notices import argument
from satcli.scene.ground_check import check_ground
from satcli.scene.scene import Scene

_NEEDS = {"dem_heights": "dem", "reference_heights": "reference", "remove_shift": "reference"}


def _require_sense(arguments: dict[str, Any]) -> None:
    for keyword, needed in _NEEDS.items():
        if arguments[keyword] and not arguments[needed]:
            raise UsageError(f"{argument(keyword)} needs {argument(needed)} too")
    if len(arguments["scenes"]) < 2:
        raise UsageError(f"heights need two or more scenes, but got {len(arguments['scenes'])}")


def _datum(heights: HeightReference | None, crs: str | None, geoid: Path | None) -> Datum:
    """A CRS with a vertical part says what heights count from."""
    system = projection(crs) if crs else None
    stated = system.vertical_name if system else None
    implied = stated and ("ellipsoid" if "ellipsoid" in stated.lower() else "geoid")
    if heights and implied and heights != implied:
        raise UsageError(f"{argument('crs')} has heights that are {stated}, but {argument('heights')} says {heights}")
    if system and system.vertical_unit_m != 1:
        raise UsageError(
            f"{argument('crs')} has heights that are not in metres upwards; give its horizontal part alone"
        )
    if (heights or implied) != "geoid":
        return Datum()
    return Datum(
        *geoid_for(stated, geoid, "the surface"), system.full_crs.sub_crs_list[-1] if system and stated else None
    )


def _views(scenes: Sequence[Scene], band: int | None) -> list[View]:
    names = [scene.name for scene in scenes]
    return [View.of(scene, scene.name if names.count(scene.name) == 1 else str(scene.path), band) for scene in scenes]


def _spool(run: Run) -> Spool:
    """The output's disk has room for it, which the system's temporary folder may not."""
    folders = run.output.path.absolute().parents if run.output else ()
    return Spool(next((folder for folder in folders if folder.is_dir()), None))


@checked
def stereo(
    scenes: Scenes,
    path: OutputPath | None = None,
    *,
    crs: Crs | None = None,
    res: PixelSize | None = None,
    bounds: MapBounds | None = None,
    like: SceneInput | None = None,
    heights: HeightReference | None = None,
    uncertainty: bool = False,
    fill_holes: bool = False,
    point_cloud: OutputPath | None = None,
    reference: Dems | None = None,
    reference_heights: HeightReference | None = None,
    remove_shift: bool = False,
    band: BandNumber | None = None,
    search_px: SearchReach | None = None,
    height_range_m: HeightRange | None = None,
    dem: Dems | None = None,
    dem_heights: HeightReference | None = None,
    geoid: InputPath | None = None,
    plot: OutputPath | None = None,
    co: CreationOptions | None = None,
    cog: bool = False,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Scene:
    """Make a surface model from two or more scenes of the same ground, and return it as a map.

    Band 1 is the height in metres above the ellipsoid, or above sea level with ``heights="geoid"``. ``uncertainty`` and
    ``fill_holes`` each add a band, and ``point_cloud`` names a LAS or LAZ file. The grid's arguments are ``rectify``'s.
    ``dem`` and ``height_range_m`` only narrow the search. ``reference`` is a DEM to compare with, and ``remove_shift``
    moves the surface onto it. Without ``path`` the heights are held in a temporary file.
    """
    arguments = dict(locals())
    _require_sense(arguments)
    with Run("stereo", arguments) as run:
        if done := run.existing():
            return done
        datum = _datum(heights, crs_text(crs), optional_path(geoid))
        if geoid and not (dem or reference or datum.geoid):
            raise UsageError(
                f"{argument('geoid')} would not be used; for heights above it give {argument('heights')} geoid"
            )
        if cloud := run.side("point_cloud"):
            require_laspy(cloud.path)
        views = _views(run.scenes, band)
        terrain = terrain_under(None, dem, dem_heights, geoid, None) if dem else None
        truth = terrain_under(None, reference, reference_heights, geoid, None) if reference else None
        if terrain:
            check_ground(run.scene, views[0].model, terrain)
        request = GridRequest(
            crs_text(crs),
            *asked_grid(res, bounds, like),
        )
        search = overriding(Search(), terrain=terrain, limits_m=height_range_m, reach_px=search_px)
        found = survey(views, request, search, _spool(run), keeps_points=bool(cloud), is_anchored=remove_shift)
        products = Products(found, datum, compare(found, truth, remove_shift) if truth else None, request.fixes_extent)
        warn_of_unknown_datum(projection(products.grid.crs), *products.grid.spread(3), "the surface")
        surface = products.surface_model(uncertainty, fill_holes)
        result = run.publish_raster(surface)
        if cloud:
            summary: dict[str, Any] = {
                key: result.report[key] for key in ("heights", "geoid", "pairs", "warnings") if key in result.report
            }
            cloud.write_file(
                lambda draft: write_las(draft, products.crs, products.grid.bounds, products.point_cloud()), summary
            )
        if output := run.side("plot"):
            from satcli.plots.relief import plot_surface

            plot_surface(found, result.raster, surface.result(), output)
        return result
