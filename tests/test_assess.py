"""assess."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
from scipy import ndimage
from stripes import SCENES
from support import SAMPLES, read_tif, real, write_tif

LANDSAT_SCALE = ["--reflectance", "2.75e-5,-0.2"]


def case(name):
    return real(f"cases/radiometry/f*/{name}")


def cloud(satcli, *arguments):
    return satcli("assess", *arguments, "--json").report["cloud_fraction"]


def test_assess_sorts_an_archive(satcli):
    good = read_tif(SAMPLES / "kitsat1.tif")
    repeated = good.copy()
    repeated[301:304] = repeated[300]
    archive = {
        "good": good,
        "dark": good // 12,
        "repetition": repeated,
        "saturation": (good * 2.5).clip(0, 255).astype("u1"),
        "size": good[:500],
    }
    files = [write_tif(f"{name}.tif", pixels) for name, pixels in (archive | {"cloudy": np.maximum(good, 170)}).items()]
    reports = {
        Path(line["path"]).stem: line["report"]
        for line in map(json.loads, satcli("assess", *files, "--json").out.splitlines())
    }
    assert all(name in reports[name]["problems"] for name in ("dark", "repetition", "saturation"))
    assert reports["repetition"]["repeated_rows"] == [301, 302, 303]
    assert {"direction": "rows", "period": 2}.items() <= reports["good"]["stripes"][-1].items()
    limits = ["--max-cloud", 0.4, "--sensor", "kitsat1-wide", "--exclude", "repetition", "--max-saturation", 0.1]
    result = satcli("assess", *files, *limits, "--summary", "--plot", "p.png")
    assert result.out == "good.tif\n"
    assert "scenes: 6" in result.err


def test_the_cloudy_scene_stands_out(satcli):
    cloud = {scene: satcli("assess", real(f"scenes/{scene}"), "--json").report["cloud_fraction"] for scene in SCENES}
    print(cloud)
    assert cloud["cloud*"] > 0.05 > max(cloud[scene] for scene in ("farmland*", "coast*", "town*", "urban*"))


@pytest.mark.parametrize("scale", [LANDSAT_SCALE, []], ids=["reflectance", "counts"])
def test_cloud_against_the_references(satcli, scale):
    """The references are Landsat's quality bands, the mask drawn by 38-Cloud's authors, and a clear forest."""
    found = {
        reference: cloud(
            satcli, case(f"l8_{name}_b2.tif"), *(f"--with-band={case(f'l8_{name}_b{k}.tif')}" for k in (4, 6)), *scale
        )
        for name, reference in (("greenland", 0.547), ("colombia", 0.811))
    }
    found[0.307] = cloud(satcli, case("cloud38_red.jpg"))
    found[0.0] = cloud(satcli, real("pushbroom/pleiades_ventoux_stereo/left_image.tif"))
    found[0.06] = cloud(satcli, real("scenes/cloud*"))
    error = np.mean([abs(reference - fraction) for reference, fraction in found.items()])
    print({reference: round(fraction, 3) for reference, fraction in found.items()}, f"mean absolute error {error:.3f}")
    assert error < 0.15
    assert cloud(satcli, case("cloud_one_hot_pixel.tif")) == pytest.approx(found[0.06], abs=0.001)


@pytest.mark.parametrize(
    ("scene", "quality", "fraction", "rule"),
    [
        ("l8_greenland_b4.tif", "l8_greenland_qa.tif", 0.547, "Collection 2"),
        ("l8_colombia_b4.tif", "l8_colombia_qa.tif", 0.811, "Collection 2"),
        ("cloud_one_hot_pixel.tif", "cloud_landsat8_bqa.tif", 0.06, "early Landsat"),
        ("cloud38_red.jpg", "cloud38_truth.jpg", 0.307, "mask"),
    ],
)
def test_a_quality_band_gives_its_own_answer(satcli, scene, quality, fraction, rule):
    report = satcli("assess", case(scene), "--quality-band", case(quality), "--json").report
    assert report["cloud_fraction"] == pytest.approx(fraction, abs=0.006)
    assert rule in report["cloud_rule"]


def test_a_quality_band_that_is_unclear_or_of_another_place_is_refused(satcli):
    grid = {"geotransform": (0, 10, 0, 0, 0, -10), "crs": "EPSG:32633"}
    write_tif("s.tif", np.random.default_rng(0).integers(100, 900, (80, 80)).astype("u2"), **grid)
    classes = np.resize(np.array([4, 4, 5, 9], "u1"), (40, 40))
    write_tif("q.tif", classes, (0, 20, 0, 0, 0, -20), crs="EPSG:32633")
    assert "--quality-kind" in satcli("assess", "s.tif", "--quality-band", "q.tif", status=3).err
    assert cloud(satcli, "s.tif", "--quality-band", "q.tif", "--quality-kind", "scl") == 0.25
    write_tif("q.tif", classes, (400, 20, 0, 0, 0, -20), crs="EPSG:32633")
    assert "same ground" in satcli("assess", "s.tif", "--quality-band", "q.tif", status=3).err
    assert "give one" in satcli("assess", "s.tif", "--quality-band", "q.tif", "--cloud-threshold", 3, status=2).err


def test_bands_tell_cloud_from_snow_sand_and_hot_ground(satcli):
    """Quarters of cloud, snow, sand and a hot salt pan, in blue, at 1.6 µm, at 1.37 µm and in kelvin."""
    spectra = np.array(
        [[0.7, 0.45, 0.01, 260], [0.9, 0.08, 0.01, 262], [0.2, 0.55, 0.01, 298], [0.5, 0.5, 0.01, 312]], "f4"
    )
    write_tif("s.tif", spectra.T[:, :, None].repeat(20, axis=1).repeat(80, axis=2))
    with rasterio.open("s.tif", "r+") as file:
        for band, wavelength_nm in enumerate((480, 1610, 1370, 10_900), start=1):
            file.update_tags(band, wavelength=wavelength_nm)
        file.set_band_unit(4, "K")
    report = satcli("assess", "s.tif", "--json").report
    assert (report["cloud_fraction"], report["cloud_rule"]) == (
        0.25,
        "reflectance above 0.15 in each of 2 bands, and colder than 300 K",
    )
    assert (cloud(satcli, "s.tif", "--band", 1), cloud(satcli, "s.tif", "--band", 4)) == (0.75, 0.5)


@pytest.mark.parametrize(("fill", "dtype"), [(0, "u2"), (65535, "u2"), (-9999, "i2"), (-9999, "f4")])
def test_a_collar_without_a_tag_is_left_out(satcli, fill, dtype):
    pixels = read_tif(real("scenes/cloud*")).astype(dtype)
    row, col = np.mgrid[: pixels.shape[0], : pixels.shape[1]]
    pixels[col < 100 + 0.2 * row] = fill
    tagged, untagged = (
        satcli("assess", write_tif("s.tif", pixels, nodata=nodata), "--json").report for nodata in (fill, None)
    )
    assert (untagged["collar"], tagged["collar"], untagged["problems"]) == (fill, None, [])
    for key in ("valid_fraction", "cloud_fraction"):
        assert untagged[key] == tagged[key] > 0.02


def test_scan_gaps_are_named_and_can_be_screened(satcli):
    striped, whole = case("l7_slc_off.tif"), case("l8_collar_corner.tif")
    assert satcli("assess", striped, "--json").report["problems"] == ["gaps"]
    assert satcli("assess", striped, whole, "--exclude", "gaps").out == f"{whole}\n"
    assert satcli("assess", striped, whole, "--min-valid", 0.6).out == f"{whole}\n"
    assert satcli("assess", whole, "--min-valid", 0.9).out == ""
    assert "gaps" not in satcli("assess", real("striped/modis*"), "--json").report["problems"]


def cloudy():
    """A mask that reaches the borders, and dark ground."""
    rng = np.random.default_rng(0)
    return ndimage.gaussian_filter(rng.normal(size=(400, 400)), 12) > 0, rng.normal(60, 8, (400, 400))


def test_saturated_cloud_at_the_border_is_no_collar(satcli):
    mask, ground = cloudy()
    assert cloud(satcli, write_tif("s.tif", np.where(mask, 255, ground).astype("u1"))) == pytest.approx(
        mask.mean(), abs=0.01
    )


@pytest.mark.parametrize(("values", "nodata"), [((0, 1), 0), ((0, 255), 255), ((21824, 22280), 1), ((21824, 21824), 1)])
def test_masks_whatever_their_tag(satcli, values, nodata):
    mask, ground = cloudy()
    write_tif("q.tif", np.take(values, mask * 1).astype("u2"), nodata=nodata)
    assert cloud(satcli, write_tif("s.tif", ground), "--quality-band", "q.tif") == mask.mean() * (
        values[0] != values[1]
    )
    if values[0]:
        assert (
            "no scl band" in satcli("assess", "s.tif", "--quality-band", "q.tif", "--quality-kind", "scl", status=3).err
        )


def test_temperatures_in_other_forms(satcli):
    mask, ground = cloudy()
    kelvin = np.where(mask, 240, 295) + ground / 60
    with rasterio.open(write_tif("c.tif", kelvin - 273.15), "r+") as file:
        file.set_band_unit(1, "degC")
    landsat = write_tif(
        "LC08_L2SP_008059_20191201_20200825_02_T1_ST_B10.TIF", ((kelvin - 149) / 0.00341802).astype("u2")
    )
    assert cloud(satcli, "c.tif") == cloud(satcli, landsat) == mask.mean()
    assert "thermal band with no unit" in satcli("assess", write_tif("k.tif", kelvin)).err


def test_empty_bands_pass_no_screen(satcli):
    mask, ground = cloudy()
    bands = np.stack([np.where(mask, 220, ground)] * 2 + [0 * ground]).astype("u1")
    result = satcli("assess", write_tif("s.tif", bands, nodata=0), "--max-cloud", 0.1)
    assert (result.out, "hold no data" in result.err) == ("", True)
    assert satcli("assess", write_tif("z.tif", bands[2]), "--min-valid", 0.5).out == ""
