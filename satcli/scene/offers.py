"""Gather every model that a raster and its headers offer for its pixels."""

from contextlib import suppress
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from satcli.choices import ModelKind
from satcli.earth.crs import projection
from satcli.errors import BadInputError, require
from satcli.io.rasters.raster import Raster
from satcli.io.vendors.headers import errors_naming_file
from satcli.io.vendors.physical import physical_model
from satcli.io.vendors.product import Product
from satcli.io.vendors.rpc import rpc_from_keys
from satcli.notices import argument
from satcli.scene.framing import Framing, extent_px, fills, frame_product, frame_rpc
from satcli.scene.sidecar import sidecar_path
from satcli.sensors.base import SensorModel
from satcli.sensors.compare import apart_px, distance_text
from satcli.sensors.gcps import fit_gcps
from satcli.sensors.mapped import model_from_georeferencing
from satcli.sensors.rpc import Rpc

AGREEMENT_PX = 1.0
"""Two sources that put the image this near each other say the same."""


@dataclass(frozen=True)
class Offer:
    """One model for the pixels, with the file that it came from."""

    kind: ModelKind
    source: Path
    as_stated: SensorModel
    """Before it was fitted to a part of its image."""
    framing: Framing = field(default_factory=Framing)
    doubts: tuple[str, ...] = ()
    disputes: tuple[str, ...] = ()
    """Doubts that the user settles by asking for this kind."""
    conflict: str | None = None
    """How a physical model differs from its product's RPC."""

    @cached_property
    def model(self) -> SensorModel:
        """The model of these very pixels."""
        crop = self.framing.crop
        return self.as_stated.cropped(*astuple(crop)) if crop else self.as_stated

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that speaks against it."""
        return (*self.disputes, *self.doubts, *filter(None, [self.framing.doubt]))


def _polynomials(rpc: Rpc) -> list[float]:
    return [rpc.lon_centre_deg, rpc.lat_centre_deg, *rpc.col_numerator, *rpc.row_numerator]


class Offers:
    """The sources of a model, each read when it is first asked for. ``products`` are in order of precedence."""

    def __init__(self, raster: Raster | None, products: list[Product]) -> None:
        self.raster, self.products = raster, products
        self.why_none: str | None = raster.why_no_model if raster else None
        """Why a source that is there gave no model."""

    def _framing(self, product: Product) -> Framing:
        return frame_product(self.raster, product) if self.raster else Framing()

    @cached_property
    def _embedded_rpc(self) -> Offer | None:
        if self.raster is None or not (
            keys := self.raster.embedded_rpc() if self._stated_rpcs else self.raster.info.rpc
        ):
            return None
        with errors_naming_file(self.raster.path):
            rpc = rpc_from_keys(keys)
        return Offer("rpc", self.raster.path, rpc, frame_rpc(self.raster, rpc, self.raster.path, is_embedded=True))

    @cached_property
    def _stated_rpcs(self) -> list[tuple[Product, Rpc]]:
        return [(product, product.rpc) for product in self.products if product.rpc]

    def _rpc_in_header(self) -> Offer:
        """An RPC file does not state its image's size, but a header that holds the same RPC does."""
        first, rpc = self._stated_rpcs[0]
        same = [
            p for p, other in self._stated_rpcs if p.size and apart_px(rpc, other, p.size, rpc.default_height_m) < 0.1
        ]
        tiled = [product for product in self.products if len(product.tiles) > 1 and not first.follows_crops]
        return Offer("rpc", first.path, rpc, self._framing([*tiled, *same, first][0]))

    @cached_property
    def rpc(self) -> Offer | None:
        """An RPC file wins over the raster's tags, as in GDAL, unless those show that the raster was cropped since."""
        if not self._stated_rpcs:
            return self._embedded_rpc
        stated, embedded = self._rpc_in_header(), None
        with suppress(BadInputError):
            embedded = self._embedded_rpc
        if embedded is None or self.raster is None:
            return stated
        (product, rpc), own = self._stated_rpcs[0], embedded.as_stated.exact_rpc
        assert own
        size, height_m = self.raster.info.size, rpc.default_height_m
        if product.follows_crops and apart_px(rpc, own, size, height_m) < 0.01 and len(self._stated_rpcs) == 1:
            return replace(stated, framing=embedded.framing)
        distance_px = apart_px(stated.model, embedded.model, size, height_m)
        if distance_px <= AGREEMENT_PX:
            return replace(
                stated, framing=replace(stated.framing, doubt=embedded.framing.doubt and stated.framing.doubt)
            )
        finding = (
            f"{self.raster.path}: its own RPC and that of {product.path.name} differ by {distance_text(distance_px)}"
        )
        way_out = f"remove the wrong one, or give {argument('model')} rpc to accept this"
        if np.allclose(_polynomials(rpc), _polynomials(own), rtol=1e-5, atol=1e-9) and not _is_whole(
            self.raster, stated
        ):
            return replace(embedded, disputes=(f"{finding}; its own is used, since it follows a crop; {way_out}",))
        if sidecar_path(product.path).is_file():  # satcli wrote it, in order to replace the other
            return stated
        return replace(stated, disputes=(f"{finding}; that of {product.path.name} is used; {way_out}",))

    @cached_property
    def physical(self) -> Offer | None:
        """The model from a header's telemetry, or the navigation that the raster's format holds."""
        for product in self.products:
            if found := physical_model(product):
                return Offer(
                    "physical", product.path, found.model, self._framing(product), found.doubts, (), found.conflict
                )
        return None

    @cached_property
    def map(self) -> Offer | None:
        """The raster's own grid."""
        if self.raster is None:
            return None
        path, info = self.raster.path, self.raster.info
        if self.raster.model:
            return Offer("map", path, self.raster.model)
        if info.crs and info.geotransform:
            try:
                model = model_from_georeferencing(info.crs, info.geotransform, info.cols, info.rows)
                model.locate(0, 0)  # only now does PROJ say whether it can relate the CRS to WGS 84
                return Offer("map", path, model)
            except ValueError as error:
                raise BadInputError(f"{path}: {error}") from None
            except BadInputError as error:  # an engineering CRS, or another planet's, still leaves usable pixels
                self.why_none = str(error)
        elif info.geotransform and not self.why_none:
            self.why_none = "it has a geotransform but no CRS"
        return None

    @cached_property
    def gcps(self) -> Offer | None:
        """A surface through the control points in the raster's tags."""
        if self.raster is None or not (info := self.raster.info).gcps:
            return None
        points = np.array([(gcp.pixel - 0.5, gcp.line - 0.5, gcp.x, gcp.y) for gcp in info.gcps])
        try:
            require(info.gcp_crs, "they have no CRS")
            model = fit_gcps(projection(info.gcp_crs or "").label, points, info.size)
        except (ValueError, BadInputError) as error:
            self.why_none = f"its {len(points)} control points give none: {error}"
            return None
        if (error_px := model.error_px(info.size)) <= AGREEMENT_PX:
            return Offer("gcps", self.raster.path, model)
        finding = (
            "are too few to check each other" if np.isnan(error_px) else f"place it only to {error_px:,.1f} px RMS"
        )
        dispute = (
            f"{self.raster.path}: its {len(points)} control points {finding} ({model.surface} fit); "
            f"correct them or add more, or give {argument('model')} gcps to accept this"
        )
        return Offer("gcps", self.raster.path, model, disputes=(dispute,))

    @cached_property
    def swath(self) -> Offer | None:
        """The raster's arrays of latitude and longitude."""
        return Offer("swath", self.raster.path, self.raster.swath) if self.raster and self.raster.swath else None

    def of_kind(self, kind: ModelKind) -> Offer | None:
        """Return the offer of that kind, if there is one."""
        offer: Offer | None = getattr(self, kind)
        if offer is None and kind == "physical" and self.map and kind in self.map.model.kinds:
            return replace(self.map, kind=kind)
        return offer

    @property
    def kinds(self) -> list[ModelKind]:
        """The kinds that have a source, which costs no fit to tell."""
        info = self.raster.info if self.raster else None
        has: dict[ModelKind, object] = {
            "rpc": self._stated_rpcs or (info and info.rpc),
            "physical": any(product.telemetry and product.telemetry.camera for product in self.products),
            "map": self.raster and info and (self.raster.model or (info.crs and info.geotransform)),
            "gcps": info and info.gcp_crs and len(info.gcps) >= 3,
            "swath": self.raster and self.raster.swath,
        }
        return [kind for kind, source in has.items() if source]


def _is_whole(raster: Raster, stated: Offer) -> bool:
    """Whether the raster is all of the image that an RPC file describes. Other offsets there are then a refinement."""
    rpc = stated.model.exact_rpc
    return rpc is not None and not stated.framing.doubt and fills(raster.info.size, extent_px(rpc) - extent_px(rpc)[0])
