"""Users' files and inputs are never replaced in silence, and neither is another input's output."""

import json
import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
from PIL import Image, PngImagePlugin
from support import ROOT, SAMPLES, gdal_tool, read_tif, write_sidecar, write_tif

import satcli as library

GRID = (10, 0.01, 0, 50, 0, -0.01)
BUDGET = ["simulate-quality", "--design", SAMPLES / "reference-camera.toml", "--plot"]
PLAIN = ["--no-coastline", "--no-graticule"]


def scene(path, value=7, side=20):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    return write_tif(path, np.full((side, side), value, "u1"), GRID, crs="EPSG:4326")


def contents(folder="."):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def refused(satcli, *command):
    """The message of a command that exits 2 and leaves every file as it was."""
    before = contents()
    message = satcli(*command, status=2).err
    assert contents() == before
    return message


def objects(satcli, *command):
    """The warning of a command that --strict keeps from changing any file."""
    before = contents()
    message = satcli(*command, "--strict", status=4).err
    assert contents() == before
    return message


@pytest.mark.parametrize(
    ("ours", "mine", "tool"),
    [("m.tif", "mine.tif", ["-scale", 0, 9, 0, 90]), ("m.tif", "mine.h5", ["-of", "GTiff"]), ("m.nc", "mine.nc", [])],
)
def test_a_file_derived_from_an_output_is_the_users(satcli, ours, mine, tool):
    satcli("rectify", scene("a.tif"), "-o", ours)
    gdal_tool("gdal_translate", "-q", *tool, ours, mine)
    assert b"written by satcli" in Path(mine).read_bytes()
    assert "--overwrite" in refused(satcli, "rectify", "a.tif", "-o", mine)
    satcli("rectify", "a.tif", "-o", mine, "--overwrite")
    satcli("rectify", "a.tif", "-o", mine)


def test_an_output_edited_in_its_middle_is_the_users(satcli):
    command = ["rectify", scene("a.tif", side=1024), "--co", "COMPRESS=NONE", "-o", "m.tif"]
    satcli(*command)
    os.utime("m.tif")
    satcli(*command)
    data = bytearray(Path("m.tif").read_bytes())
    data[len(data) // 2] += 1
    Path("m.tif").write_bytes(data)
    assert "has been changed" in refused(satcli, *command)
    assert "has been changed" in refused(satcli, *command, "--skip-existing")


@pytest.mark.parametrize(
    ("step", "output", "sidecar"), [("init", "m.json", "m.json"), ("rectify", "m.tif", "m.tif.json")]
)
def test_an_edited_sidecar_is_the_users_and_a_reformatted_one_is_not(satcli, step, output, sidecar):
    command = [step, scene("a.tif"), "-o", output]
    satcli(*command)
    Path(sidecar).write_text(json.dumps(json.loads(Path(sidecar).read_text()), sort_keys=True))
    satcli(*command)
    Path(sidecar).write_text(json.dumps(json.loads(Path(sidecar).read_text()) | {"notes": "checked in the field"}))
    assert sidecar in refused(satcli, *command)
    assert satcli(*command, "--skip-existing", "--json").report["skipped"]


@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_a_plot_proves_itself(satcli, suffix):
    plot = Path(f"plot.{suffix}")
    satcli(*BUDGET, plot)
    first = plot.read_bytes()
    satcli(*BUDGET, plot)
    assert plot.read_bytes() == first
    if suffix == "png":
        Image.open(plot).verify()
    elif suffix == "svg":
        assert ElementTree.parse(plot).getroot().tag.endswith("svg")
    else:
        assert first[int(first.split()[-2]) :].startswith(b"xref")
    plot.write_bytes(first.replace(b"written by", b"Written by"))
    assert "--overwrite" in refused(satcli, *BUDGET, plot)


def test_a_retouched_quicklook_is_the_users_though_it_keeps_every_tag(satcli):
    satcli("quicklook", scene("a.tif"), *PLAIN, "-o", "q.png")
    picture, tags = Image.open("q.png"), PngImagePlugin.PngInfo()
    for key, text in picture.text.items():
        tags.add_text(key, text)
    picture.putpixel((3, 3), (255, 0, 0, 255))
    picture.save("q.png", pnginfo=tags)
    assert "--overwrite" in refused(satcli, "quicklook", "a.tif", *PLAIN, "-o", "q.png")


@pytest.mark.parametrize(
    ("mine", "output"),
    [
        ("w.tfw", ["w.tif", "--co", "TFW=YES"]),
        ("w.h5.aux.xml", ["w.h5"]),
        ("w.tif.aux.xml", ["w.tif"]),
        ("w.tif.msk", ["w.tif"]),
    ],
)
@pytest.mark.parametrize("is_rerun", [False, True])
def test_companions_are_guarded(satcli, mine, output, is_rerun):
    command = ["rectify", scene("a.tif"), "-o", *output]
    for _ in range(2 * is_rerun):
        satcli(*command)
    text = '<PAMDataset><Metadata><MDI key="SURVEYOR">me</MDI></Metadata></PAMDataset>'
    Path(mine).write_text(text)
    assert mine in refused(satcli, *command)
    satcli(*command, "--overwrite")
    assert not Path(mine).exists() or Path(mine).read_text() != text


def test_a_companion_that_gdal_adds_unasked_is_satclis_own(satcli):
    command = ["rectify", SAMPLES / "town.tif", "--res", 8, "--co", "PROFILE=BASELINE", "-o", "w.tif"]
    satcli(*command)
    satcli(*command)
    with rasterio.open("w.tif") as file:
        assert file.crs == "EPSG:32652"


def test_an_own_world_file_goes_with_its_map_and_a_strangers_stays(satcli):
    satcli("rectify", scene("a.tif"), "--co", "TFW=YES", "-o", "w.tif")
    satcli("rectify", "a.tif", "-o", "w.tif")
    assert not Path("w.tfw").exists()
    Path("w.tfw").write_text("of w.tiff")
    satcli("rectify", "a.tif", "-o", "w.tif")
    assert Path("w.tfw").read_text() == "of w.tiff"


@pytest.mark.parametrize("name", ["m.tif", "m.h5", "m.nc"])
def test_looking_at_an_output_does_not_stop_its_rerun(satcli, name):
    satcli("rectify", scene("a.tif", 7), "-o", name)
    gdal_tool("gdalinfo", "-stats", "-hist", name)
    satcli("rectify", scene("a.tif", 9), "-o", name)
    assert "STATISTICS_MEAN=9" in gdal_tool("gdalinfo", "-stats", name)


def test_the_overviews_of_a_deleted_map_are_not_left_for_the_next(satcli):
    satcli("rectify", scene("a.tif", 7), "-o", "m.tif")
    gdal_tool("gdaladdo", "-ro", "m.tif", 2)
    Path("m.tif").unlink()
    satcli("rectify", scene("b.tif", 9), "-o", "m.tif")
    with rasterio.open("m.tif") as file:
        assert file.read(1, out_shape=(10, 10)).max() == 9


@pytest.mark.parametrize("dem", ["inner.vrt", "outer.vrt", "link.tif"])
def test_a_file_behind_an_option_is_an_input(satcli, dem):
    gdal_tool("gdalbuildvrt", "-q", "inner.vrt", scene("tile.tif"))
    gdal_tool("gdalbuildvrt", "-q", "outer.vrt", "inner.vrt")
    Path("link.tif").symlink_to("tile.tif")
    assert "is an input" in refused(satcli, "rectify", scene("a.tif"), "--dem", dem, "-o", "tile.tif", "--overwrite")


def test_the_pixels_behind_a_sidecar_in_an_option_are_an_input(satcli):
    satcli("init", scene("b.tif"), "-o", "b.json")
    assert "is an input" in refused(satcli, "rectify", scene("a.tif"), "--like", "b.json", "-o", "b.tif", "--overwrite")


def test_the_first_releases_outputs_are_replaced_by_a_rerun(satcli):
    shutil.copytree(ROOT / "tests/stored/0.1.0-outputs", ".", dirs_exist_ok=True)
    Path("maps").rename("out")
    assert "another input" in objects(satcli, "rectify", scene("other/a.tif"), "-o", "out/")
    shutil.copy("out/a.init.json", "mine.json")
    assert "--overwrite" in refused(satcli, "fit-orbit", "--ephemeris", SAMPLES / "ephemeris.csv", "-o", "mine.json")
    for command in (
        ["rectify", "--co", "TFW=YES", "-o", "out/"],
        ["rectify", "-o", "out/m.h5"],
        ["quicklook", *PLAIN, "-o", "out/"],
        ["init", "-o", "out/"],
    ):
        assert satcli(*command, "a.tif", "--skip-existing").err == ""
    assert [file for file, data in contents("out").items() if b'"0.1.0"' in data] == []


@pytest.mark.parametrize(
    "command",
    [
        ["rectify", "-o", "out/"],
        ["init"],
        ["quicklook", *PLAIN, "-o", "out/"],
        ["locate", "--points", "p.csv", "-o", "out/"],
    ],
)
def test_another_input_of_the_same_name_does_not_take_an_output(satcli, command):
    Path("p.csv").write_text("col,row\n1,1\n")
    satcli(*command, scene("monday/a.tif", 1))
    assert "another input, monday/a.tif" in objects(satcli, *command, scene("tuesday/a.tif", 2))
    shutil.rmtree("monday")
    objects(satcli, *command, "tuesday/a.tif")
    satcli(*command, "tuesday/a.tif", "--name", "b")
    assert satcli(*command, "tuesday/a.tif", "--overwrite").err == ""
    assert satcli(*command, "tuesday/a.tif").err == ""


def test_two_maps_of_one_scene_do_not_share_a_quicklook(satcli):
    satcli("rectify", scene("a.tif"), "--res", 0.02, "-o", "coarse.tif")
    satcli("rectify", "a.tif", "-o", "fine.tif")
    assert satcli("quicklook", "coarse.tif", *PLAIN, "-o", "out/").out == "out/a.quicklook.png\n"
    assert "another input, coarse.tif" in objects(satcli, "quicklook", "fine.tif", *PLAIN, "-o", "out/")
    satcli("quicklook", "fine.tif", *PLAIN, "-o", "out/a.quicklook.png")


def test_two_tables_and_two_designs_do_not_share_a_name(satcli):
    for folder in "xy":
        Path(folder).mkdir()
        Path(folder, "p.csv").write_text("col,row\n1,1\n")
        shutil.copy(SAMPLES / "reference-camera.toml", folder)
    satcli("locate", scene("a.tif"), "--points", "x/p.csv", "-o", "out/")
    assert "x/p.csv" in objects(satcli, "locate", "a.tif", "--points", "y/p.csv", "-o", "out/")
    satcli("simulate-quality", "--design", "x/reference-camera.toml", "--plot", "out/")
    objects(satcli, "simulate-quality", "--design", "y/reference-camera.toml", "--plot", "out/")


def test_two_datasets_of_one_file_do_not_share_a_name(satcli):
    import h5py

    with h5py.File("a.h5", "w") as file:
        file["ir"], file["vis"] = np.ones((2, 20, 20), "u1")
    satcli("quicklook", "a.h5", "--dataset", "ir")
    satcli("quicklook", "a.h5", "--dataset", "ir")
    assert "ir)" in objects(satcli, "quicklook", "a.h5", "--dataset", "vis")


def test_scenes_that_are_alike_at_both_ends_are_not_taken_for_one_that_moved(satcli):
    for day in (1, 2):
        Path(str(day)).mkdir()
        write_tif(f"{day}/a.tif", np.pad(np.full((200, 200), day, "u1"), 200), GRID, crs="EPSG:4326")
    satcli("init", "1/a.tif")
    shutil.rmtree("1")
    objects(satcli, "init", "2/a.tif")


def test_the_same_input_refreshed_relinked_or_moved_keeps_its_name(satcli):
    def mapped(source):
        assert satcli("rectify", source, "-o", "out/").err == ""
        return read_tif("out/a.rectify.tif").max()

    assert mapped(scene("1/a.tif", 1)) == mapped(Path("1/a.tif").absolute()) == 1
    assert mapped(scene("1/a.tif", 2)) == 2
    Path("latest").symlink_to("1")
    assert mapped("latest/a.tif") == 2
    Path("latest").unlink()
    Path("latest").symlink_to(scene("2/a.tif", 3).parent)
    assert mapped("latest/a.tif") == 3
    Path("2").rename("archive")
    assert mapped("archive/a.tif") == 3


def test_the_same_pixels_under_another_model_replace_the_output_with_a_warning(satcli):
    satcli("rectify", scene("a.tif"), "-o", "out/")
    satcli("init", "a.tif", "--set", "col_offset_px=2", "-o", "better.json")
    satcli("rectify", "better.json", "-o", "out/", "--strict", status=4)
    assert satcli("rectify", "better.json", "-o", "out/").err.count("another input") == 1
    assert satcli("rectify", "better.json", "-o", "out/").err == ""


@pytest.mark.parametrize("output", ["http://127.0.0.1:9/x.tif", "s3://bucket/", "/vsimem/x.tif"])
def test_an_address_is_no_output(satcli, output):
    assert "local files only" in refused(satcli, "rectify", scene("a.tif"), "-o", output)
    for path in (output, Path(output) / "x.tif"):
        with pytest.raises(library.UsageError, match="local files only"):
            library.save(library.open_scene("a.tif"), path)
    assert os.listdir() == ["a.tif"]


def test_a_name_that_cannot_be_stored_asks_for_another(satcli):
    assert "--name" in refused(satcli, "rectify", scene("a\\b.tif"), "-o", "out/")
    assert satcli("rectify", "a\\b.tif", "--name", "ab", "-o", "out/").out == "out/ab.rectify.tif\n"
    satcli("quicklook", "a\\b.tif", *PLAIN)


def test_an_impossible_size_is_refused(satcli):
    model = json.loads((SAMPLES / "disk.tif.json").read_text())["model"]
    assert "cols" in satcli("info", write_sidecar("huge.json", model, cols=10**400, rows=9), status=3).err
    strip = ["--ephemeris", SAMPLES / "ephemeris.csv", "--attitude", "none", "--sensor", "kompsat1-eoc"]
    strip += ["--first-line-time", "2026-03-20T02:00:20Z", "--rows", 3 * 10**10, "--line-period-s", 1e-10]
    assert "columns or rows" in refused(satcli, "fit-orbit", *strip)


def test_save_takes_a_folder(satcli, caplog):
    opened = library.open_scene(scene("a.tif"))
    saved = [library.save(each, "out/").path for each in (library.rectify(opened), library.init(opened), opened)]
    assert saved == [Path("out/a.rectify.tif"), Path("out/a.init.json"), Path("out/a.save.tif")]
    assert [library.open_scene(path).read().max() for path in saved] == [7] * 3
    satcli("rectify", "a.tif", "-o", "out/")
    library.save(library.rectify(scene("other/a.tif", 9)), "out/")
    assert "another input" in caplog.text


@pytest.mark.parametrize(
    "ground", [{"height_m": 120.0}, {"dem": "dem.tif", "height_m": 5.0, "dem_heights": "ellipsoid"}]
)
def test_an_open_terrain_is_recorded_as_its_arguments_are(satcli, ground):
    scene("dem.tif")
    library.rectify(scene("a.tif"), "x.tif", **ground)
    library.rectify("a.tif", "y.tif", terrain=library.open_terrain(**ground))
    plain, opened = (json.loads(Path(f"{name}.tif.json").read_text())["steps"][-1] for name in "xy")
    assert (opened["options"], opened["inputs"]) == (plain["options"], plain["inputs"])
    assert (opened["options"]["height"], opened["options"].get("dem")) == (ground["height_m"], ground.get("dem"))
