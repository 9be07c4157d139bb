"""One model of each kind, made without any data file."""

from dataclasses import replace

import numpy as np
from flights import Flight

from satcli.earth.ellipsoid import WGS84
from satcli.io.tables.camera_file import read_camera
from satcli.sensors.dlt import fit_dlt
from satcli.sensors.frame import Frame
from satcli.sensors.gcps import Gcps
from satcli.sensors.geostationary import Geostationary
from satcli.sensors.mapped import Mapped
from satcli.sensors.rpc import Rpc
from satcli.sensors.telemetry import fit_telemetry

ADJUSTED = {"along_m": 80, "down_m_s": 0.3, "roll_rad": 3e-3, "yaw_rad_s2": 1e-6, "line_period_ppm": -30}


def geostationary(**changes):
    fields = {"sub_lon_deg": 140.0, "sweep": "y", "step_rad": 3e-4, "centre_col": 519.5, "centre_row": 519.5}
    return Geostationary(**fields | changes)


def rpc(lon_deg=127.3, lat_deg=36.3):
    """A scene of 2000² pixels of about 2 m, looking 20° aside, with every term in use."""
    rng = np.random.default_rng(5)
    terms = rng.normal(0, 3e-4, (4, 20))
    terms[:, [9, 13, 16, 19]] *= 0.01  # a ray is straight, so the higher powers of height are small
    terms[2:, [3, 5, 6, 10, 17, 18]] *= 0.1
    col, row, col_under, row_under = terms
    col[1:4], row[1:4], col_under[0], row_under[0] = (1.0, 0.2, 0.09), (0.2, -1.0, 0.02), 1, 1
    return Rpc(
        col_centre_px=999.5, row_centre_px=999.5, col_scale_px=1000, row_scale_px=1000,
        lon_centre_deg=lon_deg, lat_centre_deg=lat_deg, lon_scale_deg=0.022, lat_scale_deg=0.018,
        height_centre_m=300, height_scale_m=500,
        col_numerator=tuple(col.tolist()), col_denominator=tuple(col_under.tolist()),
        row_numerator=tuple(row.tolist()), row_denominator=tuple(row_under.tolist()),
    )  # fmt: skip


def dlt():
    rng = np.random.default_rng(2)
    ground = WGS84.to_ecef(rng.uniform(-1, 1, 30), rng.uniform(-1, 1, 30), rng.uniform(0, 4000, 30))
    depth = 7.0e6 - ground[0]
    return fit_dlt(ground, 500 + 3000 * np.stack([ground[1], -ground[2]]) / depth)


def pushbroom(**changes):
    return replace(fit_telemetry(Flight(seconds=20).telemetry()).model, **changes)


def scanner():
    camera = read_camera("avhrr").camera()
    telemetry = replace(Flight(300, roll_deg=0).telemetry(), camera=camera, rows=1800, line_times=((0, 0), (6, 1)))
    return replace(fit_telemetry(telemetry).model, adjustment={"clock_offset_s": 20.0, "focal_length_ppm": 3000.0})


def gcps(surface, lon_deg=20.0):
    col, row = np.random.default_rng(3).uniform((0, 0), (800, 600), (30, 2)).T
    lon, lat = lon_deg + 3e-4 * col + 2e-8 * row**2, -16 - 3e-4 * row + 1e-3 * np.sin(col / 200)
    points = np.column_stack([col, row, (lon + 180) % 360 - 180, lat])
    return Gcps(crs="EPSG:4326", surface=surface, points=tuple(map(tuple, points.tolist())))


def all_models():
    """Name to (model, size)."""
    return {
        "geostationary-y": (geostationary(), (1040, 1040)),
        "geostationary-x-flipped": (geostationary(sweep="x", step_rad=-3e-4, sub_lon_deg=-137), (1040, 1040)),
        "geostationary-corrected": (geostationary(roll_deg=0.1, yaw_deg=-0.4, col_offset_px=3), (1040, 1040)),
        "rpc": (rpc(), (2000, 2000)),
        "rpc-across-180": (rpc(179.999, -16.6), (2000, 2000)),
        "rpc-cropped": (rpc().cropped(300, 200, 2), (500, 500)),
        "pushbroom": (pushbroom(), (2592, 20480)),
        "pushbroom-adjusted": (pushbroom(adjustment=ADJUSTED, aberration=True, refraction=True), (2592, 20480)),
        "scanner": (scanner(), (2048, 1800)),
        "scanner-turned": (scanner().turned(), (2048, 1800)),
        "frame": (
            Frame(
                focal_px=500, lat_deg=40, lon_deg=179, height_m=8e5, roll_deg=5, pitch_deg=-9, yaw_deg=130, k1=-0.08
            ).for_size((600, 500)),
            (600, 500),
        ),
        "gcps-cubic": (gcps("cubic"), (800, 600)),
        "gcps-spline-across-180": (gcps("spline", 179.9), (800, 600)),
        "dlt": (dlt(), (1000, 1000)),
        "map-utm": (Mapped(crs="EPSG:32652", geotransform=(3e5, 30, 2, 4e6, 2, -30)), (800, 600)),
        "map-across-180": (
            Mapped(crs="EPSG:4326", geotransform=(170, 0.1, 0, 10, 0, -0.1), cols=200),
            (200, 200),
        ),
    }
