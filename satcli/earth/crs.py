"""Coordinate reference systems, always in (x, y) or (lon, lat) order."""

from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyproj
from pyproj import CRS, Transformer

from satcli.arrays import Floats, wrap
from satcli.earth.ellipsoid import WGS84
from satcli.errors import BadInputError
from satcli.notices import warn

# A datum whose ellipsoid is this close to WGS 84's in size is taken to be Earth-centred, and so to need no shift.
_SAME_ELLIPSOID_M = 50


class Projection:
    """A CRS, with its horizontal conversion to and from WGS 84 longitude and latitude."""

    def __init__(self, text: str) -> None:
        try:
            self.full_crs = CRS.from_user_input(text)
        except pyproj.exceptions.CRSError as error:
            raise BadInputError(
                f"{text[:60]!r} is not a CRS; give an EPSG code such as EPSG:32652, a PROJ string or WKT"
            ) from error
        crs = self.full_crs.sub_crs_list[0] if self.full_crs.is_compound else self.full_crs
        if not (crs.is_geographic or crs.is_projected):
            raise BadInputError(f"the CRS {crs.name!r} is neither geographic nor projected")
        self.crs = crs.to_2d() if len(crs.axis_info) > 2 else crs
        self._is_wgs84 = crs.is_geographic and self.crs.equals("EPSG:4326", ignore_axis_order=True)

    @cached_property
    def _transformer(self) -> Transformer:
        try:
            return Transformer.from_crs("EPSG:4326", self.crs, always_xy=True)
        except pyproj.exceptions.ProjError as error:
            raise BadInputError(f"the CRS {self.crs.name!r} cannot be related to WGS 84") from error

    def _convert(self, first: Any, second: Any, direction: str) -> tuple[Floats, Floats]:
        u, v = (np.array(part, dtype=float) for part in np.broadcast_arrays(first, second))
        if not self._is_wgs84 and u.size:
            shape = u.shape
            # pyproj takes an array of one element for a scalar, with a warning.
            flat: tuple[Any, Any] = (u.ravel(), v.ravel()) if u.size > 1 else (u.item(), v.item())
            u, v = (np.reshape(part, shape) for part in self._transformer.transform(*flat, direction=direction))
        known = np.isfinite(u) & np.isfinite(v)
        return np.where(known, u, np.nan), np.where(known, v, np.nan)

    def from_lonlat(self, lon_deg: Any, lat_deg: Any, near_x: float | None = None) -> tuple[Floats, Floats]:
        """Return the map coordinates (x, y) of WGS 84 positions, in the CRS's units; NaN where there are none.

        Where x repeats round the globe, the copy nearest ``near_x`` is taken.
        """
        x, y = self._convert(lon_deg, lat_deg, "FORWARD")
        if near_x is not None and self.x_period:
            x = wrap(x, near_x, self.x_period)
        return x, y

    def to_lonlat(self, x: Any, y: Any) -> tuple[Floats, Floats]:
        """Return the WGS 84 (lon_deg, lat_deg) of map coordinates; NaN where they lie off the Earth."""
        lon, lat = self._convert(x, y, "INVERSE")
        on_earth = np.abs(lat) <= 90
        return np.where(on_earth, wrap(lon), np.nan), np.where(on_earth, lat, np.nan)

    def lacks_shift_at(self, lon_deg: Any, lat_deg: Any) -> bool:
        """Tell whether the datum is a local one that PROJ cannot shift to WGS 84 at some of these positions."""
        figure = self.crs.ellipsoid
        if not figure or abs(figure.semi_major_metre - WGS84.a_m) <= _SAME_ELLIPSOID_M or self.crs.is_bound:
            return False
        places = np.reshape(np.broadcast_arrays(lon_deg, lat_deg), (2, -1))
        places = places[:, np.isfinite(places).all(axis=0)]
        if not (figure.inverse_flattening and places.size):  # a sphere is a convention, and takes WGS 84's degrees
            return False
        # A shift holds in a box of longitude and latitude, so the outermost positions are the first to lose it.
        for index in {*places.argmin(axis=1), *places.argmax(axis=1)}:
            used = self._transformer
            used.transform(*places[:, index].tolist())
            with suppress(pyproj.exceptions.ProjError):  # with one operation only, there is no last one to ask for
                used = used.get_last_used_operation()
            if "ballpark" in used.description.lower():
                return True
        return False

    @cached_property
    def x_period(self) -> float | None:
        """Return the span of x in one turn of the globe, or None unless the CRS is geographic or cylindrical."""
        if self.crs.is_geographic:
            return float(np.round(2 * np.pi / self.crs.axis_info[0].unit_conversion_factor, 6))
        x, _ = self._convert([[-170.0, -80.0, 10.0, 100.0]], [[0.0], [50.0]], "FORWARD")
        quarter = float(np.median(np.diff(x[0])))
        same_at_all_latitudes = (np.abs(x[0] - x[1]) < abs(quarter) * 1e-4).all()
        return 4 * abs(quarter) if same_at_all_latitudes else None

    @property
    def label(self) -> str:
        """Return the horizontal CRS's authority code, such as "EPSG:4326", or else its full definition."""
        identifier = self.crs.to_json_dict().get("id")
        return f"{identifier['authority']}:{identifier['code']}" if identifier else str(self.crs.srs)

    @property
    def wkt(self) -> str:
        """Return the horizontal CRS as well-known text."""
        return self.crs.to_wkt()

    @property
    def vertical_name(self) -> str | None:
        """Return the height datum: a vertical CRS's name, "ellipsoid", or None if the CRS has no vertical axis."""
        if self.full_crs.is_compound:
            return str(self.full_crs.sub_crs_list[-1].name)
        return "ellipsoid" if len(self.full_crs.axis_info) > 2 else None

    @property
    def vertical_unit_m(self) -> float:
        """Return the metres in one unit of height: negative for depths, and 1 if the CRS has no vertical axis."""
        crs = self.full_crs.sub_crs_list[-1] if self.full_crs.is_compound else self.full_crs
        axes = (crs.source_crs if crs.is_bound and crs.source_crs else crs).axis_info
        if self.vertical_name is None or not axes:
            return 1.0
        return float(axes[-1].unit_conversion_factor) * (-1 if axes[-1].direction == "down" else 1)


@lru_cache(maxsize=64)
def projection(text: str) -> Projection:
    """Return the cached ``Projection`` for an EPSG code, a PROJ string or WKT, or raise ``BadInputError``."""
    return Projection(text)


def warn_of_unknown_datum(system: Projection, lon_deg: Any, lat_deg: Any, label: str) -> None:
    """Warn if a CRS has no known shift to WGS 84 at these positions."""
    if system.lacks_shift_at(lon_deg, lat_deg):
        warn(
            f"{label}: its CRS has no known shift to WGS 84 here, so positions may be hundreds of metres off; "
            "add +towgs84= with the datum's parameters"
        )


def utm_code(lon_deg: float, lat_deg: float) -> str:
    """Return the EPSG code, such as "EPSG:32652", of the regular 6° WGS 84 UTM zone that holds a position."""
    zone = int((lon_deg + 180) % 360 // 6) + 1
    return f"EPSG:{(32600 if lat_deg >= 0 else 32700) + zone}"
