"""Equivalence under GDAL: whatever its tools do to a scene, one ground feature stays in place, or satcli objects."""

import shutil
from pathlib import Path

import analytic_pass as truth
import numpy as np
import pyproj
import pytest
import rasterio
import vendor_files
from delivery_files import zipped
from support import gdal_tool, write_tif

import satcli as library

SIZE, FEATURE, HEIGHT_M = (300, 200), (151.3, 98.6), 400.0
GEOS = "+proj=geos +h=35785831 +lon_0=128.2 +ellps=WGS84"
GRIDS = {"EPSG:32652": (3e5, 30, 0, 4e6, 0, -30), GEOS: (-5e5, 2000, 0, 2e6, 0, -2000)}
GEOD = pyproj.Geod(ellps="WGS84")


def spot(size=SIZE, first=(0, 0)):
    row, col = np.mgrid[: size[1], : size[0]]
    return np.rint(
        1 + 60000 * np.exp(-((col + first[0] - FEATURE[0]) ** 2 + (row + first[1] - FEATURE[1]) ** 2) / 72)
    ).astype("u2")


def on_the_pass():
    return np.ravel(truth.locate(SIZE, *np.array([[FEATURE[0]], [FEATURE[1]], [HEIGHT_M]])))


def on_the_grid(crs):
    x, y = rasterio.Affine.from_gdal(*GRIDS[crs]) @ (FEATURE[0] + 0.5, FEATURE[1] + 0.5)
    return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)


def rpc_in_tags(folder):
    with rasterio.open(vendor_files.write_rpc_tags(folder, SIZE, "a")) as file:
        return write_tif(folder / "a.tif", spot(), rpcs=file.rpcs), on_the_pass()


def rpc_beside(folder):
    vendor_files.write_rpb(folder, SIZE, "a")
    return write_tif(folder / "a.tif", spot()), on_the_pass()


def rpc_of_the_full_scene(folder):
    vendor_files.write_ossim_rpc(folder, SIZE, "a")
    return write_tif(folder / "a.tif", spot((240, 180), (30, 10)), (30, 1, 0, 10, 0, 1)), on_the_pass()


def physical(folder):
    vendor_files.write_dimap1(folder, SIZE, "a")
    return write_tif(folder / "IMAGERY.TIF", spot()), on_the_pass()


def mapped(folder, crs="EPSG:32652"):
    return write_tif(folder / "a.tif", spot(), GRIDS[crs], crs=crs), on_the_grid(crs)


def geostationary(folder):
    return mapped(folder, GEOS)


def control_points(folder):
    grid = rasterio.Affine.from_gdal(*GRIDS["EPSG:32652"])
    pixels = [(10, 10), (290, 20), (280, 190), (20, 180), (150, 90)]
    points = [rasterio.control.GroundControlPoint(row, col, *(grid @ (col, row))) for col, row in pixels]
    return write_tif(folder / "a.tif", spot(), gcps=points, crs="EPSG:32652"), on_the_grid("EPSG:32652")


def frame_in_a_sidecar(folder):
    """It looks straight down, so the principal point sees the ground under the camera."""
    pose = {"lon_deg": 20, "lat_deg": 30, "height_m": 5e5, "yaw_deg": 40, "focal_px": 5000}
    file = write_tif(folder / "a.tif", spot())
    library.init(file, f"{file}.json", centre_col=FEATURE[0], centre_row=FEATURE[1], **pose)
    return file, (20, 30)


def corrected_in_a_sidecar(folder):
    rpc = truth.fitted_rpc(SIZE)
    vendor_files.write_rpb(folder, SIZE, "a", rpc | {"SAMP_OFF": rpc["SAMP_OFF"] - 5})
    file = write_tif(folder / "a.tif", spot())
    library.init(file, f"{file}.json", set={"col_offset_px": 5})
    return file, on_the_pass()


# GDAL carries the models of the first five along, so that there satcli has no cause to object.
PORTABLE = [rpc_in_tags, rpc_beside, mapped, geostationary, control_points]
KINDS = [*PORTABLE, rpc_of_the_full_scene, physical, frame_in_a_sidecar, corrected_in_a_sidecar]


def crop(source, rng):
    with rasterio.open(source) as file:
        (col, right), (row, bottom) = (rng.integers(0, side // 8, 2) for side in (file.width, file.height))
        return ["gdal_translate", "-srcwin", col, row, file.width - col - right, file.height - row - bottom]


def reduce(source, rng):
    return ["gdal_translate", "-r", "bilinear", "-outsize", *[f"{rng.choice([50, 40, 75])}%"] * 2]


def tile(source, rng):
    return ["gdal_translate", "-co", "TILED=YES", "-co", "BLOCKXSIZE=64", "-co", "BLOCKYSIZE=64", "-co", "COMPRESS=LZW"]


def mask(source, rng):
    return ["gdal_translate", "-b", 1, "-mask", 1, "--config", "GDAL_TIFF_INTERNAL_MASK", rng.choice(["YES", "NO"])]


def warp(source, rng):
    with rasterio.open(source) as file:
        if not (file.rpcs or file.crs or file.gcps[0]):
            return tile(source, rng)
        by_rpc = ["-rpc", "-to", f"RPC_HEIGHT={HEIGHT_M}"] * (not file.crs and not file.gcps[0])
    return ["gdalwarp", *by_rpc, "-t_srs", rng.choice(["EPSG:4326", "EPSG:3857"]), "-et", 0, "-r", "cubic"]


def convert(source, rng):
    return ["gdal_translate"]


def transformed(file, folder, rng, may_stay, may_leave):
    """Apply one to three of GDAL's tools, each to a new name or under the old one, and then perhaps zip or link."""
    steps = []
    for number, index in enumerate(rng.permutation(6)[: rng.integers(1, 4)]):
        step = (crop, reduce, tile, mask, warp, convert)[index]
        stays = may_stay and (not may_leave or rng.random() < 0.5) and file.suffix.lower() == ".tif"
        suffix = rng.choice([".png", ".vrt", ".img"]) if step is convert and not stays else ".tif"
        (target := folder / f"step{number}" / f"b{suffix}").parent.mkdir()
        gdal_tool(*step(file, rng), "-q", file, target)
        steps.append(step.__name__ + " in place" * stays + suffix)
        if stays:
            for stale in file.parent.glob(f"{file.name}.[am]*"):
                stale.unlink()
            for part in target.parent.glob("b.tif*"):
                shutil.move(part, file.with_name(part.name.replace("b.tif", file.name)))
            if step in (crop, reduce, warp) and file.with_suffix(".RPB").exists():
                break  # GDAL would now apply the stale RPB itself, and write a file that is truly misplaced
        else:
            file = target
    if (last := rng.choice(["zip", "link", "plain"])) == "zip" and file.suffix != ".vrt":
        file = zipped(file.parent, folder / "all.zip") / file.parent.name / file.name
    elif last == "link":
        (folder / f"link{file.suffix}").symlink_to(file)
        file = folder / f"link{file.suffix}"
    return file, [*steps, last]


def miss_px(scene, place):
    weights = np.maximum(scene.read()[0].filled(0) - 1.0, 0)
    row, col = (np.average(axis, weights=weights) for axis in np.indices(weights.shape))
    height_m = 0 if scene.model.type == "geostationary" else HEIGHT_M
    lon, lat = scene.model.locate([col, col + 1, col], [row, row, row + 1], height_m)
    pixel_m = max(GEOD.inv(lon[0], lat[0], lon[k], lat[k])[2] for k in (1, 2))
    return GEOD.inv(lon[0], lat[0], *place)[2] / pixel_m


def trial(folder, kind, seed, may_stay):
    """Return how far off the feature is, whether satcli objected, and the limit that GDAL's own work allows."""
    (folder / "source").mkdir(parents=True)
    file, place = kind(folder / "source")
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    # A copy under a new name holds no trace of the sidecar, and is truly the uncorrected scene.
    file, steps = transformed(file, folder, rng, may_stay, may_leave=kind is not corrected_in_a_sidecar)
    # gdal_translate scales an RPC about the first pixel's centre, and not its corner, and leaves no sign of that.
    is_biased = any(step.startswith("reduce") for step in steps) and kind in (rpc_in_tags, rpc_beside)
    limit_px = 0.05 + is_biased * 0.3 * np.sqrt(2)
    try:
        scene = library.open_scene(file)
        objects = scene.model is None or bool(library.info(scene).warnings)
    except library.SatcliError:
        return np.nan, True, limit_px, steps
    return miss_px(scene, place) if scene.model else np.nan, objects, limit_px, steps


SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 16))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_never_wrong_in_silence(tmp_path, kind, seed):
    miss, objects, limit_px, steps = trial(tmp_path, kind, seed, may_stay=True)
    assert objects or miss < limit_px, steps


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", PORTABLE)
def test_what_gdal_carries_along_is_right_and_draws_no_warning(tmp_path, kind, seed):
    miss, objects, limit_px, steps = trial(tmp_path, kind, seed, may_stay=False)
    assert not objects, steps
    assert miss < limit_px, steps


def test_a_vrt_over_a_corrected_scene_says_that_it_passes_the_correction_over(tmp_path):
    file, _ = corrected_in_a_sidecar(tmp_path)
    gdal_tool("gdal_translate", "-q", file, vrt := Path(tmp_path, "b.vrt"))
    assert "a.tif.json" in library.info(vrt).warnings[0]


def test_gdals_reduced_rpc_has_the_bias_that_the_manual_states_and_init_avoids_it(tmp_path):
    file, place = rpc_in_tags(tmp_path)
    gdal_tool("gdal_translate", "-q", "-r", "average", "-outsize", "25%", "25%", file, small := tmp_path / "small.tif")
    exact = library.init(small, model_from=file, reduction=4)
    assert miss_px(exact, place) < 0.05
    found, right = (scene.model.project(*place, HEIGHT_M) for scene in (library.open_scene(small), exact))
    assert np.subtract(found, right) == pytest.approx([(1 - 1 / 4) / 2] * 2)
