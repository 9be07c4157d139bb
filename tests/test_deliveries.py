"""Deliveries as they come: tiles, folders, volumes and zips."""

import shutil
import zipfile
from functools import partial
from pathlib import Path

import analytic_pass as truth
import numpy as np
import pytest
import vendor_files
from delivery_files import write_envi, write_til, write_tiled_dimap, zipped
from raster_files import pattern, write_cf_grid, write_xrit
from support import gdal_tool, read_tif, real, write_tif

from satcli import BadInputError, limits, open_scene
from satcli.arrays import Window

SIZE = (300, 200)
TILED = {
    "TIL": write_til,
    "TIL with overlap": partial(write_til, overlap=20),
    "DIMAP": write_tiled_dimap,
    "DIMAP with overlap": partial(write_tiled_dimap, overlap=20),
}
WHOLE = {"SPOT": vendor_files.write_dimap1, "CEOS": vendor_files.write_ceos, "Maxar": vendor_files.write_maxar}


def made(write, folder, name="made"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    return write(Path(folder), SIZE, name)


def assert_in_place(scene, first=(0, 0)):
    expected = truth.locate(SIZE, np.array([first[0] + 20.0]), np.array([first[1] + 30.0]), np.array([400.0]))
    assert np.array(scene.model.locate([20], [30], 400)) == pytest.approx(np.array(expected), abs=1e-6)
    cols, rows = scene.size
    assert np.array_equal(scene.read(), pattern(SIZE)[:, first[1] : first[1] + rows, first[0] : first[0] + cols])


@pytest.mark.parametrize("case", TILED | WHOLE)
def test_a_product_opens_by_its_header_folder_or_zip(tmp_path, caplog, case):
    header = made((TILED | WHOLE)[case], tmp_path / "order/PROD_1")
    write_tif(header.with_name("PREVIEW_made.JPG"), pattern((30, 20)), driver="JPEG")
    write_tif(header.with_name("made_udm2.tif"), pattern(SIZE))
    archive = zipped(tmp_path / "order", tmp_path / "order.zip")
    for path in (header, tmp_path / "order", archive, archive / "order/PROD_1", archive / "order/PROD_1" / header.name):
        scene = open_scene(path)
        assert scene.size == SIZE
        assert_in_place(scene)
    assert open_scene(archive).name == "order"
    assert not caplog.text


@pytest.mark.parametrize("case", TILED)
def test_one_tile_is_placed_by_its_header(tmp_path, caplog, case):
    made(TILED[case], tmp_path)
    step = 108 if "overlap" in case else 128
    assert_in_place(open_scene(next(tmp_path.glob("*_R2C3.TIF"))), (2 * step, step))
    assert not caplog.text


def test_an_imd_stands_for_its_tiles_or_its_one_image(tmp_path):
    assert_in_place(open_scene(made(write_til, tmp_path).with_suffix(".IMD")))
    (tmp_path / "made.TIL").unlink()
    write_tif(tmp_path / "made.TIF", pattern(SIZE))
    assert_in_place(open_scene(tmp_path / "made.IMD"))


def test_files_of_further_bands_are_stacked(tmp_path):
    scene = open_scene(made(partial(write_tiled_dimap, layers=("_RGB", "_NED")), tmp_path))
    assert np.array_equal(scene.read(), pattern(SIZE, 6))
    assert np.array_equal(scene.raster.read(Window(120, 120, 20, 20), 4), pattern(SIZE, 6)[4:5, 120:140, 120:140])


def test_the_tiles_of_a_map_keep_its_corner(tmp_path):
    header = made(write_til, tmp_path)
    (tmp_path / "made.RPB").unlink()
    write_tif(tmp_path / "made_R1C1.TIF", pattern((128, 128)), (9, 0.1, 0, 45, 0, -0.1), crs="EPSG:4326")
    assert open_scene(header).model.locate(249.5, 149.5) == pytest.approx((34, 30))


@pytest.mark.parametrize("path", ["tiles_til", "tiles_til/made.TIL", "tiles_dimap", "tiles_dimap/DIM_*"])
def test_tiles_give_the_map_of_the_single_file(satcli, path):
    satcli("rectify", real("cases/commercial/faults/scene.tif"), "-o", "single.tif")
    assert satcli("rectify", real(f"cases/commercial/faults/{path}"), "-o", "tiles.tif").err == ""
    assert np.array_equal(read_tif("tiles.tif"), read_tif("single.tif"))


def test_a_vrt_over_a_list_of_tiles_is_read(satcli):
    gdal_tool("gdal_translate", "-of", "VRT", made(write_til, "in"), "all.vrt")
    assert_in_place(scene := open_scene("all.vrt"))
    assert "made_R2C3.TIF" in {file.name for file in scene.files}


@pytest.mark.parametrize("source", ["in/made.TIL", "in.zip"])
def test_a_later_step_finds_the_pixels_again(satcli, source):
    made(write_til, "in")
    zipped(Path("in"), "in.zip")
    satcli("init", source, "--set", "col_offset_px=0", "-o", "out/a.json")
    satcli("fit-rpc", source, "-o", "out/b.vrt")
    assert_in_place(open_scene("out/a.json"))
    assert np.array_equal(read_tif("out/b.vrt"), pattern(SIZE)[0])


@pytest.mark.parametrize("source", ["in", "in.zip"])
def test_a_changed_tile_is_noticed_by_skip_existing(satcli, source):
    made(write_til, "in")
    zipped(Path("in"), "in.zip")
    rerun = partial(satcli, "rectify", source, "-o", "map.tif", "--skip-existing", "--json")
    assert ["skipped" in rerun().report for _ in range(2)] == [False, True]
    write_tif("in/made_R2C2.TIF", pattern((128, 72)))
    zipped(Path("in"), "in.zip")
    assert "skipped" not in rerun().report


def test_a_missing_or_cut_tile_is_named_and_points_are_still_placed(satcli):
    header = made(write_til, "in")
    write_tif("in/made_R1C2.TIF", pattern((100, 128)))
    assert "do not make up" in satcli("rectify", header, status=3).err
    Path("in/made_R1C2.TIF").unlink()
    assert "made_R1C2.TIF" in satcli("rectify", header, status=3).err
    assert satcli("locate", header, stdin="col,row\n0,0\n").err == ""


def test_several_products_are_listed_and_one_is_picked(satcli):
    names = ["IMG_PHR1A_MS_002/DIM_PHR1A_MS.XML", "IMG_PHR1A_P_001/DIM_PHR1A_P.XML"]
    for name in names:
        made(write_tiled_dimap, Path("order", name).parent, Path(name).stem[4:])
    links = "".join(f'<Component><COMPONENT_PATH href="{name}"/></Component>' for name in names)
    Path("order/VOL_PHR.XML").write_text(f"<Dimap_Document>{links}</Dimap_Document>")
    zipped(Path("order"), "order.zip")
    for source in ("order", "order/VOL_PHR.XML", "order.zip"):
        assert [name.removeprefix("order/") for name in satcli("info", source, "--json").report["datasets"]] == names
        assert "--dataset" in satcli("rectify", source, status=2).err
        assert open_scene(source, dataset="P").name == "DIM_PHR1A_P"
        assert open_scene(source, dataset=names[0]).name == "DIM_PHR1A_MS"
        assert "no dataset" in satcli("info", source, "--dataset", "SWIR", status=3).err
    shutil.rmtree("order/IMG_PHR1A_MS_002")
    assert "is missing" in satcli("info", "order/VOL_PHR.XML", status=3).err


def test_a_map_written_into_the_delivery_is_no_second_image(satcli):
    made(write_til, "in")
    for _ in range(2):
        assert satcli("rectify", "in", "-o", "in/").out == "in/in.rectify.tif\n"


def test_envi_in_a_folder_or_zip(tmp_path):
    made(write_envi, tmp_path / "cube")
    for path in (tmp_path / "cube", zipped(tmp_path / "cube", tmp_path / "cube.zip")):
        assert np.array_equal(open_scene(path).read(), pattern(SIZE))


@pytest.mark.parametrize(
    "name", ["../outside.tif", "/tmp/outside.tif", "a/../../outside.tif", "..\\x.tif", "C:\\x.tif"]
)
def test_a_member_cannot_name_a_path_outside(satcli, name):
    with zipfile.ZipFile("bad.zip", "w") as archive:
        archive.writestr(name, b"II*")
    assert "outside the archive" in satcli("info", "bad.zip", status=3).err


def test_a_zip_that_cannot_be_read_in_place_says_why(satcli, monkeypatch):
    made(write_til, "in")
    made(write_cf_grid, "cf")
    assert "unzip" in satcli("info", zipped(Path("cf"), "cf.zip"), status=3).err
    assert "other than deflate" in satcli("info", zipped(Path("in"), "bz.zip", zipfile.ZIP_BZIP2), status=3).err
    Path("cut.zip").write_bytes(Path("bz.zip").read_bytes()[:-200])
    assert "truncated" in satcli("info", "cut.zip", status=3).err
    with zipfile.ZipFile("link.zip", "w") as archive:
        (member := zipfile.ZipInfo("a.tif")).external_attr = 0o120777 << 16
        archive.writestr(member, "../a.tif")
    assert "is a link" in satcli("info", "link.zip", status=3).err
    for limit in ("ZIP_MEMBERS", "ZIP_BYTES"):
        with monkeypatch.context() as patch:
            patch.setattr(limits, limit, 5)
            assert "limits" in satcli("info", zipped(Path("in"), f"{limit}.zip"), status=3).err


def test_a_folder_with_no_image_says_so(tmp_path):
    (tmp_path / "notes.txt").write_text("nothing")
    with pytest.raises(BadInputError, match="holds no image"):
        open_scene(tmp_path)


def test_a_deflated_image_is_read_by_any_windows(tmp_path):
    (tmp_path / "in").mkdir()
    write_tif(tmp_path / "in/a.tif", pixels := pattern((500, 900), 3), tiled=True, blockxsize=48, blockysize=48)
    raster = open_scene(zipped(tmp_path / "in", tmp_path / "in.zip")).raster
    for col, row, width, height in (
        np.random.default_rng(0).integers((0, 0, 1, 1), (300, 600, 200, 300), (40, 4)).tolist()
    ):
        window = Window(col, row, width, height)
        assert np.array_equal(raster.read(window), pixels[:, *window.slices])
        assert np.array_equal(raster.read(window, 1), pixels[1:2, *window.slices])


def test_a_later_tile_is_not_placed_by_the_rpc_file_alone(satcli):
    made(write_tiled_dimap, "in").unlink()
    assert "DIM_ header" in satcli("info", "in/IMG_made_R2C2.TIF", status=3).err


@pytest.mark.parametrize(("own", "other"), [("in/made.TIL", "in"), ("in/made.IMD", "in/made_R1C2.TIF")])
def test_a_sidecar_under_another_name_of_the_product_is_mentioned(satcli, own, other):
    made(write_til, "in")
    satcli("init", own, "--set", "col_offset_px=20", "-o", f"{own}.json")
    scene = satcli("info", other, "--json").report
    assert scene["model"].get("col_offset_px") == 20 or f"{Path(own).name}.json" in scene["warnings"][0]


def test_changed_tiles_under_an_unchanged_header_make_a_sidecar_stale(satcli):
    satcli("init", made(write_tiled_dimap, "in"), "--set", "col_offset_px=20", "-o", "a.json")
    assert satcli("info", "a.json").err == ""
    write_tif("new.tif", pattern((128, 72))).replace("in/IMG_made_R2C2.TIF")
    assert "has changed" in satcli("info", "a.json").err


def test_new_segments_in_a_folder_make_its_sidecar_stale(satcli):
    folder = made(write_xrit, "in")
    satcli("init", folder, "--set", "col_offset_px=20", "-o", "a.json")
    assert satcli("info", "a.json").err == ""
    (segment := sorted(folder.iterdir())[0]).write_bytes(segment.read_bytes()[:-1] + b"\xfe")
    assert "has changed" in satcli("info", "a.json").err


def test_every_scene_of_a_folder_is_listed_and_an_extra_can_be_picked(satcli):
    made(write_til, "far")
    made(write_envi, "packed", "cube")
    Path("all").mkdir()
    Path("all/linked").symlink_to("../far")
    zipped(Path("packed"), "all/more.zip")
    write_tif("all/photo.png", pattern(SIZE), driver="PNG")
    made(vendor_files.write_rpb, "all", "photo")
    for name in ("dem", "photo_udm2"):
        write_tif(f"all/{name}.tif", pattern((9, 9)))
    listed = ["dem.tif", "linked/made.TIL", "more.zip/packed/cube.bsq", "photo.png"]
    assert satcli("info", "all", "--json").report["datasets"] == listed
    assert open_scene("all", dataset="udm2").size == (9, 9)
    assert np.array_equal(open_scene("all", dataset="cube").read(), pattern(SIZE))


@pytest.mark.parametrize("layout", [{}, {"tiled": True}, {"endianness": "big"}, {"interleave": "band"}])
def test_a_tiff_in_a_zip_is_read_whole_or_refused(tmp_path, layout):
    (tmp_path / "in").mkdir()
    file = write_tif(tmp_path / "in/a.tif", pixels := pattern((500, 900), 2) * np.uint16(9), **layout)
    assert np.array_equal(open_scene(zipped(file.parent, tmp_path / "a.zip")).read(), pixels)
    file.write_bytes(file.read_bytes()[:-500_000])
    with pytest.raises(BadInputError, match="truncated"):
        open_scene(zipped(file.parent, tmp_path / "b.zip")).read()


def test_a_vrt_that_gdal_left_without_a_model_names_its_header(satcli):
    gdal_tool("gdal_translate", "-of", "VRT", made(write_til, "in"), "all.vrt")
    Path("all.vrt").write_text(Path("all.vrt").read_text().replace('domain="RPC"', 'domain="other"'))
    assert "made.TIL" in satcli("rectify", "all.vrt", status=3).err
