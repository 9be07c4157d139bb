"""mosaic, against rectify's maps and against images that were cut into tiles."""

import csv
from pathlib import Path

import cv2
import numpy as np
import pytest
import rasterio
from support import SAMPLES, read_tif, real, write_sidecar, write_tif
from test_stereo_real import aerial_sidecar

import satcli as library


@pytest.fixture(scope="module")
def ground():
    return read_tif(SAMPLES / "pan.tif") + np.uint16(100)


def tile(name, pixels, col=0, row=0, **profile):
    return write_tif(name, pixels, (500_000.3 + 2 * col, 2, 0, 5e6 - 2 * row, 0, -2), crs="EPSG:32631", **profile)


def nine_tiles(ground, change=lambda pixels, number: pixels):
    corners = [(col, row) for row in (0, 112, 224) for col in (0, 112, 224)]
    return [
        tile(f"t{number}.tif", change(ground[row : row + 160, col : col + 160], number), col, row)
        for number, (col, row) in enumerate(corners)
    ]


@pytest.mark.parametrize("overlap", ["feather", "first", "last"])
def test_tiles_give_their_image_back(satcli, ground, overlap):
    assert not satcli("mosaic", *nine_tiles(ground), "--overlap", overlap, "-o", "m.tif").err
    assert np.array_equal(read_tif("m.tif"), ground)


def test_each_rule_and_the_layer_of_sources(satcli):
    left, right = np.full((200, 200), 100, "u1"), np.full((200, 200), 200, "u1")
    left[:, 180:] = 0
    files = tile("a.tif", left, nodata=0), tile("b.tif", right, 100)
    for overlap, border in (("first", 180), ("last", 100), ("nadir", 140)):
        result = satcli("mosaic", *files, "--overlap", overlap, "--save-sources", "s.tif", "-o", "m.tif")
        assert ("as no map does" in result.err) == (overlap == "nadir")
        assert np.array_equal(read_tif("m.tif"), 100 * read_tif("s.tif"))
        assert np.count_nonzero(read_tif("s.tif")[100] == 1) == pytest.approx(border, abs=overlap == "nadir")
    satcli("mosaic", *files, "-o", "m.tif")
    across = read_tif("m.tif")[100].astype(int)
    assert (across[99], across[180]) == (100, 200) and 0 <= np.diff(across).min() <= np.diff(across).max() <= 2


def test_nadir_takes_the_steeper_view(satcli):
    model = {"type": "geostationary", "sweep": "y", "step_rad": 1.5e-3, "centre_col": 100, "centre_row": 100}
    for value, lon_deg in ((1, 150), (2, -150)):
        write_sidecar(
            f"{value}.json",
            model | {"sub_lon_deg": lon_deg},
            write_tif(f"{value}.tif", np.full((201, 201), value, "u1")),
        )
    report = satcli(
        "mosaic", "1.json", "2.json", "--overlap", "nadir", "--crs", "EPSG:4326", "--res", 1, "-o", "m.tif", "--json"
    ).report
    west, _, east, north = report["bounds"]
    equator = read_tif("m.tif")[int(north)]
    assert 215 < east - west < 230 and west + np.flatnonzero(equator == 2)[0] == pytest.approx(180, abs=1)


def test_gains_and_offsets_over_a_block_with_a_cloud(satcli, ground):
    def change(pixels, number):
        pixels = pixels * (1 + 0.05 * number * (-1) ** number) + 10 * number
        pixels[5:40, 5:60] += 3000 * (number == 4)
        return np.rint(pixels).astype("u2")

    report = satcli(
        "mosaic", *nine_tiles(ground, change), "--balance", "--overlap", "first", "-o", "m.tif", "--json"
    ).report
    assert report["difference_after"] < 0.001 < 0.1 < report["difference_before"] and not report["warnings"]
    assert np.abs(read_tif("m.tif") / ground - 1).max() < 0.01


def test_balance_names_a_scene_that_it_cannot_reach(satcli, ground):
    files = tile("a.tif", ground[:99, :99]), tile("b.tif", ground[:99, :99], 150)
    assert "no overlap joins" in satcli("mosaic", *files, "--balance").err


def real_scenes(name):
    if name == "karoo":
        return [real(f"cases/commercial/files/karoo/ngi_rgb_byte_{number}.tif") for number in (1, 2)], ()
    photos = csv.DictReader(real("frame/aerial/*.csv").read_text().splitlines())
    return list(map(aerial_sidecar, photos)), ("--dem", real("frame/aerial/dem.tif"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["karoo", "aerial"])
def test_outside_the_overlaps_it_equals_rectify(satcli, name):
    scenes, ground = real_scenes(name)
    warnings = satcli("mosaic", *scenes, *ground, "-o", "m.tif", "--json").report["warnings"]
    assert all("EGM2008" in warning for warning in warnings)
    maps = [read_tif(satcli("rectify", scene, *ground, "--like", "m.tif").out.strip()) for scene in scenes]
    covers = np.sum([each > 0 for each in maps], axis=0)
    assert (covers == 1).mean() > 0.3 and np.array_equal(read_tif("m.tif") > 0, covers > 0)
    assert np.array_equal(read_tif("m.tif")[covers == 1], np.max(maps, axis=0)[covers == 1])


@pytest.mark.slow
@pytest.mark.parametrize("gain", [0.85, 1.15])
@pytest.mark.parametrize("name", ["karoo", "aerial"])
def test_a_planted_gain_is_removed(satcli, name, gain):
    scenes, ground = real_scenes(name)
    satcli("mosaic", *scenes, *ground, "--balance", "--save-sources", "s.tif", "-o", "plain.tif")
    original = library.open_scene(scenes[1])
    write_tif("planted.tif", np.clip(np.rint(original.read().filled(0) * gain), 0, 255).astype("u1"), nodata=0)
    scenes[1] = satcli("init", "planted.tif", "--model-from", scenes[1]).out.strip()
    satcli("mosaic", *scenes, *ground, "--balance", "--like", "plain.tif", "-o", "m.tif")
    plain, planted = (read_tif(file)[:, read_tif("s.tif") == 2].mean(axis=1) for file in ("plain.tif", "m.tif"))
    print(f"{name}, gain {gain}: {np.abs(planted / plain - 1).max():.3%} is left in the worst band")
    assert np.abs(planted / plain - 1).max() < 0.005


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"units": ("K", "K")}, "is in K"),
        ({"scales": (2, 2)}, "another scale"),
        ({"descriptions": ("nir", "red")}, "colour is nir"),
        ({"count": 1}, "has 1 bands"),
        ({"dtype": "u1"}, "holds uint8"),
    ],
)
def test_unlike_scenes_are_refused(satcli, change, cause):
    change = dict(change)
    tile("a.tif", np.ones((2, 9, 9), "u2"))
    tile("b.tif", np.ones((change.pop("count", 2), 9, 9), change.pop("dtype", "u2")))
    with rasterio.open("a.tif", "r+") as first, rasterio.open("b.tif", "r+") as second:
        first.descriptions = ("red", "nir")
        for key, value in change.items():
            setattr(second, key, value)
    assert cause in satcli("mosaic", "a.tif", "b.tif", "-o", "m.tif", status=3).err
    assert not Path("m.tif").exists()


def test_two_bands_of_one_product_are_not_one_band(satcli):
    files = [tile(f"LC08_L1TP_195025_B{band}.TIF", np.ones((9, 9), "u2")) for band in (4, 5)]
    assert "number is 5" in satcli("mosaic", *files, status=3).err


def test_ties_bring_maps_into_line(satcli, ground):
    files = tile("a.tif", ground[:, :260]), tile("b.tif", ground[:, 120:], 120 + 3, -2)
    satcli("match", *files, "-o", "ties.csv")
    shared = library.bundle_adjust(files, ties="ties.csv")
    assert [scene.model.col_offset_px for scene in shared] == pytest.approx([-1.5, 1.5], abs=0.02)
    adjusted = satcli("bundle-adjust", *files, "--ties", "ties.csv", "--fix", "a:*", "-o", "out/").out
    satcli("mosaic", "--bounds", "500000.3,4999232,500768.3,5000000", "-o", "m.tif", stdin=adjusted)
    assert np.abs(read_tif("m.tif") - ground.astype(float)).mean() < 0.5


@pytest.mark.parametrize("share", [0.4, 0.7])
def test_cloud_in_an_overlap_is_left_out_or_named(satcli, ground, share):
    other = ground[:, 150:] * 1.2 + 30
    other[: int(384 * share)] = 3000 + 0.5 * ground[::-1, :234][: int(384 * share)]
    files = tile("a.tif", ground[:, :250]), tile("b.tif", other.astype("u2"), 150)
    report = satcli("mosaic", *files, "--balance", "--json").report
    assert report["scenes"][1]["gain"] == pytest.approx([1 / 1.2 if share < 0.5 else 1], rel=0.003)
    assert bool(report["warnings"]) == (share > 0.5)


def test_the_finest_map_keeps_its_pixels(satcli, ground):
    coarse = write_tif("coarse.tif", ground[:50, :50], (500_000.3, 4, 0, 5e6, 0, -4), crs="EPSG:32631")
    satcli("mosaic", coarse, tile("fine.tif", ground), "--overlap", "last", "-o", "m.tif")
    assert np.array_equal(read_tif("m.tif"), ground)


@pytest.mark.parametrize(("dtype", "low", "high"), [("u2", 1, 4095), ("u2", 3000, 60_000), ("f4", 1, 4095)])
def test_clipping_inside_the_types_range_does_not_bias_the_balance(satcli, dtype, low, high):
    rng = np.random.default_rng(0)
    ground = sum(size * cv2.GaussianBlur(rng.normal(size=(400, 600)), (0, 0), size) for size in (2, 6, 15))
    ground = 2400 + 500 * ground / ground.std()
    first, second = (np.clip(gain * ground, low / 1.25 * (gain > 1), high) for gain in (1, 1.6 if low == 1 else 1.1))
    scenes = tile("a.tif", first[:, :400].astype(dtype)), tile("b.tif", second[:, 200:].astype(dtype), 200)
    assert np.mean((second == high) | (second == second.min())) > 0.25
    gain = satcli("mosaic", *scenes, "--balance", "--json").report["scenes"][1]["gain"][0]
    assert gain == pytest.approx(1 / (1.6 if low == 1 else 1.1), rel=0.02)


def test_the_summary_says_what_ground_raw_scenes_lie_on(satcli):
    said = satcli("mosaic", SAMPLES / "fore.tif", SAMPLES / "aft.tif", "-v").err
    assert "level ground at 300 m" in said and "misplaced by 20.4 m" in said


def test_data_that_is_tagged_as_alpha_is_not_left_unbalanced_in_silence(satcli):
    pixels = np.array([read_tif(SAMPLES / "town.tif")[:200, :300] // 6 + 1] * 4).astype("u1")
    scenes = tile("a.tif", pixels[:, :, :200]), tile("b.tif", pixels[:, :, 100:], 100)
    assert "band 4 is tagged as alpha" in satcli("mosaic", *scenes, "--balance").err
