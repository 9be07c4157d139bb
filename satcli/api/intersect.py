"""satcli.intersect"""

from typing import Annotated

from satcli.adjustment.intersection import intersect_points
from satcli.api.checking import Range, checked
from satcli.api.hints import Crs, InputPath, Number, Positive, Scenes, crs_text, optional_path
from satcli.api.point_tables import PointsInput, PointsOutput, deliver, read_observations
from satcli.api.results import Points
from satcli.api.run import Run
from satcli.choices import IntersectionMethod
from satcli.estimation.blocks import points_of
from satcli.io.tables.control import Request
from satcli.io.tables.control_formats import in_wgs84
from satcli.io.tables.ground import GroundSystem
from satcli.io.tables.positions import are_degrees
from satcli.notices import argument


@checked
def intersect(
    scenes: Scenes,
    points: PointsInput,
    path: PointsOutput | None = None,
    *,
    method: IntersectionMethod = "least-squares",
    min_angle_deg: Annotated[Number, Range(0, 90)] = 2.0,
    sigma_px: Positive = 0.5,
    crs: Crs | None = None,
    geoid: InputPath | None = None,
    overwrite: bool = False,
    strict: bool = False,
) -> Points:
    """Find ground points from their pixels in two or more scenes, and return them with their quality.

    ``points`` has a row of id, image, col and row for each ray, as ``match`` gives. True lon, lat and height there,
    or x, y and z in ``crs``, serve as a check. Points whose rays converge by less than ``min_angle_deg`` are flagged.
    ``crs`` adds x and y to the result.
    """
    with Run("intersect", locals()) as run:
        run.require_several_scenes(2)
        found, text = read_observations(points, run.scenes, Request()), crs_text(crs)
        # ``crs`` is that of the results. It describes the table's positions only where they state nothing themselves.
        is_stated = found.stated.crs or are_degrees(found.ground, found.stated)
        found = in_wgs84(found, None if is_stated else text, None, optional_path(geoid), "crs")
        block = points_of(found, run.scenes, sigma_px)
        models = [scene.require_model() for scene in run.scenes]
        columns, summary = intersect_points(models, block, method, min_angle_deg)
        if text:
            system = GroundSystem(text, argument("crs"), geoid=optional_path(geoid))
            columns += system.columns(*(column.numbers for column in columns[1:4]))
        return deliver(run, path, [columns], lambda: summary)
