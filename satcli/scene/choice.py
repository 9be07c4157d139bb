"""Which model belongs to these pixels? man/scenes.md gives the rules that are applied here."""

from dataclasses import dataclass, replace
from pathlib import Path

from satcli.choices import ModelKind
from satcli.errors import BadInputError
from satcli.notices import argument
from satcli.scene.framing import extent_px, fills
from satcli.scene.offers import AGREEMENT_PX, Offer, Offers
from satcli.sensors.compare import apart_from_map_px, distance_text

# A raw scene may carry a turned geotransform as a rough guide. One that is off by more of its size is no such thing.
_MAX_ROUGH_SHARE = 0.1
# A warp's output seldom has its source's size to within this share.
_SAME_SIZE_SHARE = 0.002


@dataclass(frozen=True)
class Choice:
    """Where a scene's model came from, and what else there was."""

    kind: ModelKind
    source: Path
    others: tuple[ModelKind, ...] = ()
    is_asked_for: bool = False
    offer: Offer | None = None
    """None for a sidecar's model."""


def _sensor_offer(offers: Offers, is_header_named: bool) -> Offer | None:
    """A header that is named gives its physical model, and an image its RPC."""
    first = next((product for product in offers.products if product.telemetry or product.rpc), None)
    if not (first and first.telemetry and (first.rpc is None or (is_header_named and not first.prefers_rpc))):
        return offers.rpc or offers.physical
    physical = offers.physical
    if physical and physical.conflict and offers.rpc:
        dispute = f"{physical.conflict}, so the RPC is used; {argument('model')} rpc or physical settles it"
        return replace(offers.rpc, disputes=(*offers.rpc.disputes, dispute))
    return physical or offers.rpc


def _has_raw_size(offers: Offers, sensor: Offer, size: tuple[int, int]) -> bool:
    if stated := [product.size for product in offers.products if product.size]:
        return size in stated
    rpc = sensor.as_stated.exact_rpc
    return rpc is not None and fills(size, extent_px(rpc), _SAME_SIZE_SHARE)


def _sensor_or_map(offers: Offers, sensor: Offer, mapped: Offer) -> Offer:
    assert offers.raster
    info = offers.raster.info
    distance_px = apart_from_map_px(mapped.model, sensor.model, info.size)
    if distance_px <= AGREEMENT_PX:  # projected to one height, so that only the sensor's model can follow terrain
        return replace(sensor, framing=replace(sensor.framing, doubt=None))
    is_turned = info.geotransform is not None and bool(info.geotransform[2] or info.geotransform[4])
    if is_turned and distance_px < max(_MAX_ROUGH_SHARE * max(info.size), 100):
        return sensor
    is_raw = _has_raw_size(offers, sensor, info.size)
    name = "RPC" if sensor.kind == "rpc" else "physical model"
    verdict = f"it has the size of the {name}'s image, so that is used" if is_raw else "it is taken for a map"
    dispute = (
        f"{mapped.source}: its geotransform and the {name} in {sensor.source.name} differ by "
        f"{distance_text(distance_px)}; {verdict}; {argument('model')} map or {sensor.kind} settles it"
    )
    chosen = sensor if is_raw else mapped
    return replace(chosen, disputes=(*chosen.disputes, dispute))


def _by_rule(offers: Offers, is_header_named: bool) -> Offer | None:
    if offers.raster and offers.raster.model:
        return offers.map
    sensor = _sensor_offer(offers, is_header_named)
    if sensor and offers.map:
        return _sensor_or_map(offers, sensor, offers.map)
    return sensor or offers.map or offers.swath or offers.gcps


def no_such_model(path: Path, wanted: ModelKind, kinds: list[ModelKind], why: str | None = None) -> BadInputError:
    """Return the error for a scene that lacks the kind of model that was asked for."""
    others = [kind for kind in dict.fromkeys(kinds) if kind != wanted]
    has = f"{argument('model')} can be {' or '.join(others)}" if others else why or "it has no model at all"
    return BadInputError(f"{path}: has no {wanted} model; {has}")


def choose(offers: Offers, wanted: ModelKind | None, is_header_named: bool) -> Choice | None:
    """Return the model of the wanted kind, or with None the one that the rules prefer. None if there is no such model."""
    offer = offers.of_kind(wanted) if wanted else _by_rule(offers, is_header_named)
    if offer is None:
        return None
    if wanted:
        conflict = [f"{offer.conflict}; {argument('model')} rpc takes the other"] if offer.conflict else []
        offer = replace(offer, disputes=(), doubts=(*offer.doubts, *conflict))
    others = tuple(kind for kind in offers.kinds if kind != offer.kind)
    return Choice(offer.kind, offer.source, others, wanted is not None, offer)
