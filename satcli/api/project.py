"""satcli.project"""

from satcli.api.checking import checked
from satcli.api.hints import Crs, Dems, GroundHeight, InputPath, SceneOrPath, crs_text, optional_path
from satcli.api.point_tables import PointsInput, PointsOutput, deliver, table_parts
from satcli.api.points import PointConverter
from satcli.api.results import Points
from satcli.api.run import Run
from satcli.choices import HeightReference
from satcli.earth.terrain import Terrain
from satcli.io.tables.positions import LON_LAT, MAP_AXES


@checked
def project(
    scene: SceneOrPath,
    points: PointsInput,
    path: PointsOutput | None = None,
    *,
    crs: Crs | None = None,
    terrain: Terrain | None = None,
    dem: Dems | None = None,
    dem_heights: HeightReference | None = None,
    geoid: InputPath | None = None,
    height_m: GroundHeight | None = None,
    overwrite: bool = False,
    strict: bool = False,
) -> Points:
    """Find the pixels that see ground points, and return the table with col and row added.

    ``points`` has the columns lon, lat and optionally height, or x, y and z in ``crs``, as a file or as a dictionary of
    arrays. Heights come from the DEM, else from the table, else from ``height_m``. A height that is blank, NaN or
    masked gives no answer unless ``height_m`` is given. With ``path``, a file or an open text stream, the rows are
    written as they come and are not kept.
    """
    with Run("project", locals()) as run:
        ground = run.terrain(run.scene.require_model())
        is_chosen = terrain is not None or height_m is not None
        converter = PointConverter(run.scene, ground, is_chosen, crs_text(crs), optional_path(geoid))
        converter.adds_degrees = bool(run.output and run.output.path.suffix.lower() == ".geojson")
        tables = table_parts(points, [LON_LAT, *MAP_AXES])
        return deliver(run, path, map(converter.project, tables), converter.result)
