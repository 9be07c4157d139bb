"""destripe leaves alone what is ground, resampling or codes, and says what it skipped."""

import cv2
import numpy as np
import pytest
from stripes import clean, psnr, spoil
from support import read_tif, real, write_tif
from survey_clean_rasters import clean_rasters, faults_found

GRID = {"geotransform": (0, 15, 0, 0, 0, -15), "crs": "EPSG:32616"}


def report_of(satcli, file, *options):
    return satcli("destripe", file, *options, "-o", "out.tif", "--json").report


@pytest.mark.slow
@pytest.mark.parametrize("part", range(4))
def test_no_clean_raster_is_changed_in_any_form(part):
    found = {file.name: faults_found(file) for file in clean_rasters()[part::4]}
    assert sum(map(bool, found.values())) > 15
    assert [(name, form) for name, forms in found.items() for form, faults in forms.items() if faults] == []


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("l8_collar_corner.tif", None),
        ("l8_colombia_b4.tif", "resampling"),
        ("l8_colombia_qa.tif", "resampling"),
        ("moon_dem.tif", "pole"),
        ("s2_tampa_preview.jp2", "agree on them only"),
        ("nearest_15m_to_14m.tif", "recur evenly"),
    ],
)
def test_the_cases_are_unchanged_and_their_doubts_listed(satcli, name, reason):
    report = report_of(satcli, file := real(f"cases/radiometry/f*/{name}"))
    assert np.array_equal(read_tif("out.tif"), read_tif(file))
    assert (report["faults"], report["warnings"]) == ([], [])
    assert reason in report["skipped"][0]["reason"] if reason else not report["skipped"]


def test_what_is_skipped_can_be_forced(satcli):
    report = report_of(satcli, real("cases/radiometry/faults/nearest*"), "--force", "repeated")
    assert (len(report["faults"][0]["lines"]), report["skipped"]) == (36, [])


@pytest.mark.parametrize("grid", [{}, GRID], ids=["raw", "map"])
def test_a_road_stays_and_a_band_goes(satcli, grid):
    road, band = clean("farmland*").copy(), clean("farmland*").copy()
    road[:, 300:302] = np.random.default_rng(0).normal(19_000, 200, (500, 2))
    band[:, 300:302] += 6000
    assert "may be a road" in report_of(satcli, write_tif("a.tif", road, **grid))["skipped"][0]["reason"]
    assert np.array_equal(read_tif("out.tif"), road)
    assert [fault["first"] for fault in report_of(satcli, write_tif("a.tif", band, **grid))["faults"]] == [300]


@pytest.mark.parametrize("scene", ["farmland*", "town*", "urban*"])
def test_a_map_with_plain_faults_is_still_repaired(satcli, scene):
    spoiled = spoil(clean(scene), "A", np.random.default_rng(0))
    spoiled[[41, 200, 222]] = spoiled[[40, 199, 221]]
    faults = report_of(satcli, write_tif("a.tif", spoiled, **GRID))["faults"]
    assert {fault["fault"] for fault in faults} == {"repeated", "detectors"}
    assert psnr(read_tif("out.tif"), clean(scene)) > psnr(spoiled, clean(scene)) + 3


@pytest.mark.parametrize("codes", [(0, 1), (10, 20, 30, 40, 50, 60, 80, 95), tuple(range(1, 13))])
def test_a_map_of_classes_gains_no_new_code(satcli, codes):
    patches = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(400, 400, 12)), (0, 0), 2).argmax(axis=2)
    classes = np.array(codes, "u1")[patches % len(codes)]
    classes[[50, 171, 200]], classes[300] = classes[[49, 170, 199]], codes[1]
    report = report_of(satcli, write_tif("a.tif", classes))
    assert np.array_equal(read_tif("out.tif"), classes)
    assert "holds codes" in report["skipped"][0]["reason"]


@pytest.mark.parametrize("fill", [-9999, 30_000])
def test_a_collar_without_a_tag_keeps_its_value(satcli, fill):
    spoiled = spoil(clean("farmland*"), "A", np.random.default_rng(0))
    row, col = np.mgrid[:500, :640]
    inside = col > 80 + 0.2 * row
    report_of(satcli, write_tif("a.tif", np.where(inside, spoiled.clip(max=25_000), fill).astype("i2")))
    repaired, truth = read_tif("out.tif"), clean("farmland*").clip(max=25_000) * inside
    assert (repaired[~inside] == fill).all()
    assert psnr(repaired, truth) > psnr(spoiled.clip(max=25_000), truth) + 6


@pytest.mark.parametrize("angle_deg", [20, 57])
def test_rows_of_crops_are_no_oblique_stripes(satcli, angle_deg):
    field = read_tif(real("cases/commercial/files/unaligned_bands/*1.tif"))[:, :520]
    turned = cv2.warpAffine(field, cv2.getRotationMatrix2D((260, 480), angle_deg, 1), (520, 960))[300:660, 80:440]
    row, col = np.mgrid[:500, :640]
    furrows = clean("farmland*") + 300 * np.sin((col * np.sin(angle_deg) + row * np.cos(angle_deg)) * 2 * np.pi / 9)
    for picture in (turned, furrows):
        assert report_of(satcli, write_tif("a.tif", picture))["faults"] == []


def test_a_grid_of_streets_stays(satcli):
    town = clean("urban*").copy()
    for lines in (town, town.T):
        lines[np.arange(600) % 40 < 2] *= 0.6
    report = report_of(satcli, write_tif("a.tif", town))
    assert (report["faults"], "grid of streets" in report["skipped"][0]["reason"]) == ([], True)


def test_fills_inside_the_picture_and_between_its_values_stay(satcli):
    spoiled = spoil(clean("farmland*") - 10_000, "A", np.random.default_rng(0)).astype("i2")
    row, col = np.mgrid[:500, :640]
    spoiled[col < 80 + 0.2 * row], spoiled[200:240, 300:350] = 0, -9999
    assert report_of(satcli, write_tif("a.tif", spoiled))["changed"]
    for fill in (0, -9999):
        assert (read_tif("out.tif")[spoiled == fill] == fill).all()


def test_a_stray_pixel_does_not_make_a_margin_into_dropped_rows(satcli):
    pixels = np.random.default_rng(0).normal(500, 20, (200, 200)).astype("u2")
    pixels[194:] = 0
    pixels[194, 80] = 900
    assert satcli("destripe", write_tif("a.tif", pixels, nodata=0), "--json").report["faults"] == []
