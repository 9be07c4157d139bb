"""SPOT 5's physical model as an OSSIM keyword list (.geom), which Orfeo ToolBox writes."""

import re

import numpy as np

from satcli.arrays import Floats
from satcli.earth.time import SECOND_NS
from satcli.io.tables.times import parse_time
from satcli.io.text import read_text
from satcli.io.vendors.product import HeaderReader, Product
from satcli.io.vendors.spot import spot_camera, spot_telemetry
from satcli.orbit.ephemeris import Ephemeris


def read_spot5_geom(text: str) -> Product:
    """Return the telemetry and the image's size from the text of a .geom file."""
    keys = dict(re.findall(r"(?m)^support_data\.(\w+):[ \t]*(.*)$", text))

    def numbers(key: str) -> Floats:
        if key not in keys or keys[key].count('"') not in (0, 6) or not keys[key].strip():
            raise ValueError(f"support_data.{key} is missing or cut short")
        return np.array(keys[key].strip('" ').split(), float)

    position, velocity = (numbers(f"{name}_ecf_samples").reshape(-1, 3).T for name in ("position", "velocity"))
    centre_ns = parse_time(keys.get("image_date", ""))
    orbit_ns, attitude_ns = (
        centre_ns
        + np.rint((numbers(f"{name}_sample_times") - numbers("reference_line_time")) * SECOND_NS).astype(np.int64)
        for name in ("ephemeris", "attitude")
    )
    pitch, roll, yaw = numbers("attitude_samples").reshape(-1, 3).T
    psi_x, psi_y = numbers("pixel_lookat_angle_x"), numbers("pixel_lookat_angle_y")
    cols, rows = numbers("image_size").astype(int).tolist()
    telemetry = spot_telemetry(
        Ephemeris(orbit_ns, position, velocity),
        (attitude_ns, np.stack([roll, pitch, yaw])),
        "angles",
        spot_camera(cols, np.arange(len(psi_x), dtype=float), psi_x, psi_y),
        rows,
        (numbers("reference_line_time_line")[0], centre_ns),
        numbers("line_sampling_period")[0],
    )
    return Product(telemetry, size=(cols, rows))


READER = HeaderReader(
    name="OSSIM SPOT 5",
    recognises=lambda file: file.is_plain_text and "support_data.attitude_sample" in file.text,
    open=lambda file: read_spot5_geom(read_text(file.path)),
)
