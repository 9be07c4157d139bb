"""A product's physical model, checked against the vendor's own RPC."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from satcli.arrays import dot, norm
from satcli.earth.ellipsoid import WGS84
from satcli.errors import BadInputError
from satcli.io.vendors.headers import errors_naming_file
from satcli.io.vendors.product import Product
from satcli.sensors.base import SensorModel
from satcli.sensors.compare import apart_px, distance_text
from satcli.sensors.footprint import pixel_size_m
from satcli.sensors.telemetry import Telemetry, fit_telemetry

# Real products of Airbus and Maxar agree with their RPCs within 1 px.
_MAX_APART_PX = 3.0
# A stated centre is rough: that of a real Pléiades product lies 7 px beside its ray.
_MAX_CENTRE_MISS_PX = 30.0
_GROUND_M = (-500.0, 9000.0)
# Nearer the nadir, a stated centre says too little about the height.
_MIN_LEAN = 0.01


@dataclass(frozen=True)
class Physical:
    """The reading of a product's telemetry that is to be used, and what speaks against it."""

    telemetry: Telemetry
    model: SensorModel
    doubts: tuple[str, ...] = ()
    conflict: str | None = None
    """How it differs from the product's RPC, where no reading agrees with that."""


def _mean_height_m(product: Product, model: SensorModel) -> float:
    """The height at which the model meets the centre that the header states, or else the RPC's mean height."""
    fallback_m = product.rpc.default_height_m if product.rpc else model.default_height_m
    if product.centre is None:
        return fallback_m
    col, row, lon_deg, lat_deg = product.centre
    stated = WGS84.to_ecef(lon_deg, lat_deg, 0.0)
    height_m = 0.0
    for _ in range(3):
        here, above = (WGS84.to_ecef(*model.locate(col, row, at_m), 0.0) for at_m in (height_m, height_m + 1))
        if not norm(above - here) > _MIN_LEAN:
            return fallback_m
        height_m += float(dot(stated - here, above - here) / dot(above - here, above - here))
    meets = norm(stated - here) < _MAX_CENTRE_MISS_PX * pixel_size_m(model, col, row, height_m)
    return round(height_m, 2) if meets and _GROUND_M[0] < height_m < _GROUND_M[1] else fallback_m


def _checked(product: Product) -> Physical | None:
    if product.telemetry is None or product.telemetry.camera is None:
        return None
    rpc, size = product.rpc, (product.telemetry.camera.cols, product.telemetry.rows)
    if rpc is None and product.contradiction:
        raise BadInputError(f"{product.path}: {product.contradiction}, and it has no RPC to tell which is right")

    def reading(telemetry: Telemetry) -> tuple[Physical, float]:
        model = fit_telemetry(telemetry).model
        assert model
        return Physical(telemetry, model), apart_px(rpc, model, size, rpc.default_height_m) if rpc else 0.0

    stated: Physical | ValueError
    try:
        stated, distance_px = reading(product.telemetry)
        if distance_px <= _MAX_APART_PX:
            return stated
    except ValueError as error:
        stated, distance_px = error, np.inf
    conflict = f"{product.path}: its physical model and its RPC differ by {distance_text(distance_px)}"
    for how, telemetry in product.other_timings if rpc else ():
        with suppress(ValueError):
            found, distance_px = reading(telemetry)
            if distance_px <= _MAX_APART_PX:
                return replace(
                    found, doubts=(f"{conflict}, so its lines are timed by {how}, which agrees with the RPC",)
                )
    if isinstance(stated, ValueError):
        raise stated
    return replace(stated, conflict=conflict)


def physical_model(product: Product) -> Physical | None:
    """Return the product's physical model at the product's mean height, or None if it has none."""
    with errors_naming_file(product.path):
        if (found := _checked(product)) is None:
            return None
        height: dict[str, Any] = {"mean_height_m": _mean_height_m(product, found.model)}
    return replace(
        found,
        telemetry=replace(found.telemetry, **height),
        model=replace(found.model, **height),
        doubts=(*found.doubts, *([f"{product.path}: {product.caveat}"] if product.caveat else [])),
    )
