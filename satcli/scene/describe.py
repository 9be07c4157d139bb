"""What a scene is, as a report."""

from contextlib import suppress
from dataclasses import asdict

import numpy as np

from satcli.arrays import Report
from satcli.errors import NoAnswerError
from satcli.scene.scene import Scene
from satcli.scene.sidecar import model_to_plain
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint, ground_sample_m, incidence_deg


def describe_geometry(model: SensorModel, size: tuple[int, int] | None) -> Report:
    """The model's single numbers, and where the scene lies."""
    fields = model_to_plain(model)
    report: Report = {
        "model": {k: v for k, v in fields.items() if k == "geotransform" or not isinstance(v, list | dict)}
    }
    if size is None or model.missing:
        return report | {"incomplete": model.missing} if model.missing else report
    height_m = model.default_height_m
    report["footprint"] = None
    with suppress(NoAnswerError):
        area = footprint(model, size, height_m)
        col_m, row_m = ground_sample_m(model, *area.centre_px, height_m)
        ring = area.outline[:, ::6].T.round(7).tolist()
        report["footprint"] = {
            "height_m": height_m,
            "centre_lon_deg": area.centre_deg[0],
            "centre_lat_deg": area.centre_deg[1],
            "bounds_deg": area.bounds_deg,
            "outline_deg": [*ring, ring[0]],
        }
        col, row = np.array(area.centre_px)[:, None]
        report |= {
            "gsd_m": float(np.sqrt(col_m * row_m)),
            "gsd_col_m": col_m,
            "gsd_row_m": row_m,
            "incidence_deg": round(float(incidence_deg(model, col, row, height_m)[0]), 3),
        }
    return report


def describe_scene(scene: Scene) -> Report:
    cols, rows = scene.size or (None, None)
    report: Report = {"name": scene.name, "cols": cols, "rows": rows, "raster": scene.raster_path}
    if scene.raster_path is not None:
        info = scene.raster.info
        report |= {"format": info.format, "bands": len(info.bands), "dtype": info.dtype.name}
        report["nodata"] = "nan" if info.nodata != info.nodata else info.nodata
        report |= {"dataset": scene.dataset} if scene.dataset else {}
        report |= {"embedded_gcps": len(info.gcps)} if info.gcps else {}
        report["band_details"] = [
            {k: v for k, v in asdict(band).items() if v not in ("", "undefined")} for band in info.bands
        ]
    report |= describe_geometry(scene.model, scene.size) if scene.model else {"model": None}
    return report | {"steps": [step.step for step in scene.steps]}
