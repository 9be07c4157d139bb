"""--skip-existing keeps an output only while every input is what it was when it was read."""

import json
import os
import shutil
from importlib import import_module
from pathlib import Path

import cv2
import numpy as np
import pytest
from support import SAMPLES, columns_of, gdal_tool, read_tif, write_tif

import satcli as library
from satcli.io import stamps

GRID = (10, 0.01, 0, 50, 0, -0.01)


@pytest.fixture(params=["by content", "by stamp"])
def skips(request, satcli, monkeypatch):
    """Run a command and tell whether it kept its outputs, with inputs known as small ones are and as large ones are."""
    if request.param == "by stamp":
        monkeypatch.setattr(stamps, "_CONTENT_BUDGET_BYTES", 0)

    def call(*command):
        lines = satcli(*command, "--skip-existing", "--json").out.splitlines()
        (answer,) = {json.loads(line)["report"].get("skipped", False) for line in lines}
        return answer

    return call


def flat(path, value):
    """Every such file has the same size and time, so neither tells them apart."""
    Path(path).parent.mkdir(exist_ok=True)
    write_tif(path, np.full((20, 20), value, "i2"), GRID, crs="EPSG:4326")
    os.utime(path, (1e9, 1e9))
    return path


def relink(link, target):
    Path(link).unlink(missing_ok=True)
    Path(link).symlink_to(target)


@pytest.mark.parametrize("dem", ["inner.vrt", "outer.vrt"])
def test_a_tile_behind_a_vrt(skips, dem):
    gdal_tool("gdalbuildvrt", "-q", "inner.vrt", flat("tile.tif", 0))
    gdal_tool("gdalbuildvrt", "-q", "outer.vrt", "inner.vrt")
    command = ["rectify", flat("a.tif", 1), "--dem", dem]
    assert [skips(*command), skips(*command)] == [False, True]
    flat("tile.tif", 5000)
    assert [skips(*command), skips(*command)] == [False, True]


@pytest.mark.parametrize("arguments", [["a.tif", "--dem", "now.tif"], ["now.tif"], ["a.tif", "--like", "now.tif"]])
def test_a_link_that_is_pointed_at_an_older_file(skips, arguments):
    flat("a.tif", 1)
    flat("v2.tif", 5000)
    relink("now.tif", flat("v1.tif", 1))
    assert [skips("rectify", *arguments), skips("rectify", *arguments)] == [False, True]
    relink("now.tif", "v2.tif")
    assert not skips("rectify", *arguments)


def test_the_sidecar_of_a_scene_in_an_option(skips):
    for file in SAMPLES.glob("disk.tif*"):
        shutil.copy(file, ".")
    command = ["init", shutil.copy("disk.tif", "bare.tif"), "--model-from", "disk.tif", "-o", "e.json"]
    assert [skips(*command), skips(*command)] == [False, True]
    Path("disk.tif.json").write_text(Path("disk.tif.json").read_text().replace("128.2", "140.7"))
    assert not skips(*command)
    assert json.loads(Path("e.json").read_text())["model"]["sub_lon_deg"] == 140.7


def test_a_folder_that_is_swapped_for_one_filled_earlier(skips):
    flat("next/a.tif", 2)
    assert [skips("rectify", flat("inbox/a.tif", 1)), skips("rectify", "inbox/a.tif")] == [False, True]
    Path("inbox").rename("old")
    Path("next").rename("inbox")
    assert not skips("rectify", "inbox/a.tif")
    assert read_tif("a.rectify.tif").max() == 2


@pytest.mark.parametrize("replace", [os.replace, shutil.copy2])
@pytest.mark.parametrize("name", ["a.tif", "dem.tif"])
def test_an_input_that_is_replaced_during_the_run(skips, monkeypatch, name, replace):
    outputs = import_module("satcli.scene.outputs")
    write_raster = outputs.write_raster

    def write_and_replace(*arguments):
        write_raster(*arguments)
        replace("new.tif", name)

    flat("new.tif", 2)
    command = ["rectify", flat("a.tif", 1), "--dem", flat("dem.tif", 1)]
    with monkeypatch.context() as patch:
        patch.setattr(outputs, "write_raster", write_and_replace)
        skips(*command)
    assert [skips(*command), skips(*command)] == [False, True]


def test_a_sidecar_that_changes_after_its_scene_was_opened(satcli):
    satcli("init", flat("a.tif", 1), "-o", "a.json")
    opened = library.open_scene("a.json")
    satcli("init", "a.tif", "--set", "col_offset_px=3", "-o", "a.json")
    library.rectify(opened, "m.tif")
    assert "skipped" not in library.rectify("a.json", "m.tif", skip_existing=True).report
    assert library.rectify("a.json", "m.tif", skip_existing=True).report["skipped"]
    assert "skipped" not in library.rectify(opened, "m.tif", skip_existing=True).report


def test_a_lost_companion_is_made_again(skips):
    command = ["rectify", flat("a.tif", 1), "--co", "TFW=YES"]
    assert [skips(*command), skips(*command)] == [False, True]
    Path("a.rectify.tfw").unlink()
    assert not skips(*command)


def test_equal_inputs_give_equal_files_whenever_they_were_made(satcli):
    written = []
    for folder in ("x", "y"):
        os.utime(flat(f"{folder}/a.tif", 1))
        satcli("rectify", f"{folder}/a.tif", "-o", f"{folder}/m.tif")
        satcli("quicklook", f"{folder}/m.tif", "--no-coastline", "-o", folder)
        written.append({file.name: file.read_bytes() for file in Path(folder).iterdir()})
    assert written[0] == written[1]


def test_bundle_adjust_keeps_all_its_outputs_or_none(satcli):
    def skips(*more):
        lines = satcli(*command, *more, "--skip-existing", "--json").out.splitlines()
        return [json.loads(line)["report"].get("skipped", False) for line in lines]

    Path("c.csv").write_text("id,image,col,row,lon,lat,height\n" + "".join(
        f"{name}{col}_{row},{name},{col + 1},{row},{10.005 + col / 100},{49.995 - row / 100},0\n"
        for name in "ab" for col in (2, 9, 16) for row in (3, 15)
    ))  # fmt: skip
    command = ["bundle-adjust", flat("a.tif", 1), flat("b.tif", 1), "--gcps", "c.csv", "-o", "out/"]
    assert skips("--plot", "p.png") + skips("--plot", "p.png") == [False, False, True, True]
    Path("out/b.bundle-adjust.json").unlink()
    assert skips() == [False, False]
    Path("c.csv").write_text(Path("c.csv").read_text().replace(",a,3,3,", ",a,3.1,3,"))
    assert skips() + skips() == [False, False, True, True]
    assert skips("--plot", "p.png") == [False, False]  # the plot is still of the old control


@pytest.fixture
def textures(satcli):
    """A scene, and a reference whose second band shows it 3 pixels to the east. Its first is flat."""
    ground = cv2.GaussianBlur(np.random.default_rng(0).normal(1000, 300, (200, 203)).astype("f4"), (0, 0), 1.5)
    write_tif("a.tif", ground[:, 3:], GRID, crs="EPSG:4326")
    write_tif("map.tif", np.stack([np.ones((200, 200), "f4"), ground[:, :200]]), GRID, crs="EPSG:4326")
    return {"reference": "map.tif", "reference_band": 2, "count": 30, "search_px": 10}


@pytest.mark.parametrize("name", ["c.csv", "c.geojson", "c.h5"])
def test_a_kept_match_gives_the_same_points(textures, name):
    made, kept = (library.match("a.tif", name, **textures, skip_existing=True) for _ in range(2))
    assert kept.report == made.report | {"skipped": True}
    assert (kept.keys(), list(kept["id"])) == (made.keys(), list(made["id"]))
    for column in ("col", "row", "lon", "lat", "height", "score"):
        assert kept[column] == pytest.approx(made[column], abs=1e-3)
    assert "skipped" not in library.match("a.tif", name, **textures, seed=1, skip_existing=True).report


def test_match_takes_a_band_for_the_reference(satcli, textures):
    command = ["match", "a.tif", "--reference", "map.tif", "--count", 30, "--search", 10]
    col, lon = columns_of(satcli(*command, "--reference-band", 2).out, "col", "lon")
    assert (lon - 10.005) * 100 - col == pytest.approx(3, abs=0.1)
    satcli(*command, status=4)
    assert "map.tif: has no band 3" in satcli(*command, "--reference-band", 3, status=2).err
    assert "give --reference" in satcli("match", "a.tif", "map.tif", "--reference-band", 2, status=2).err
    assert "give -o" in satcli(*command, "--skip-existing", status=2).err
    kept = [*command, "--reference-band", 2, "-o", "out/", "--skip-existing", "--json"]
    assert ["skipped" in satcli(*kept).report for _ in range(2)] == [False, True]
