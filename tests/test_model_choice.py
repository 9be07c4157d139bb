"""Which model belongs to these pixels? Each rule of man/scenes.md, against GDAL or the vendor's own figures."""

import io
import json
import re
import shutil
from pathlib import Path

import analytic_pass as truth
import numpy as np
import pyproj
import pytest
import rasterio
import vendor_files
from raster_files import pattern
from support import SAMPLES, columns_of, gdal_tool, real, write_tif

from satcli import open_scene

SIZE = (300, 200)
HERE = Path()
FAULTS = "cases/commercial/faults"


@pytest.fixture
def at(satcli):
    """Locate one pixel, and give its longitude and latitude, and what was said on standard error."""

    def locate(scene, col, row, *options):
        result = satcli("locate", scene, *options, stdin=f"col,row\n{col},{row}\n")
        return pytest.approx(columns_of(result.out, "lon", "lat")[:, 0], abs=2e-6), result.err

    return locate


def true_place(col, row, height_m=400):
    return np.ravel(truth.locate(SIZE, *np.array([[col], [row], [height_m]], float)))


def gdal_place(image, col, row, *options):
    output = gdal_tool("gdaltransform", "-t_srs", "EPSG:4326", *options, image, stdin=f"{col + 0.5} {row + 0.5}\n")
    return np.loadtxt(io.StringIO(output))[:2]


def raw_with_rpb(name="a"):
    vendor_files.write_rpb(HERE, SIZE, name)
    return write_tif(f"{name}.tif", pattern(SIZE))


def in_place(tool, file, *options):
    gdal_tool(tool, "-q", *options, file, "next.tif")
    Path("next.tif").replace(file)


def test_a_map_beside_an_rpc_file_is_a_map(satcli, at):
    in_place("gdalwarp", raw_with_rpb(), "-rpc", "-t_srs", "EPSG:32652")
    place, said = at("a.tif", 60, 60)
    assert gdal_place("a.tif", 60, 60) == place
    assert "--model map or rpc" in said
    assert at("a.tif", 60, 60, "--model", "map")[1] == ""
    assert true_place(60, 60) == at("a.tif", 60, 60, "--model", "rpc", "--height", 400)[0]
    assert satcli("info", "a.tif", "--json").report["model_choice"] == {
        "chosen": "map",
        "source": "a.tif",
        "others": ["rpc"],
    }
    assert "--model can be rpc or map" in satcli("info", "a.tif", "--model", "gcps", status=3).err
    satcli("rectify", "a.tif", "--strict", status=4)


def test_a_product_projected_to_one_height_keeps_its_rpc(satcli, at):
    gdal_tool(
        "gdal_translate",
        "-a_srs",
        "EPSG:4326",
        "-a_ullr",
        8.99887604,
        45.00115,
        9.00211604,
        44.99885,
        real(f"{FAULTS}/scene.tif"),
        "a.tif",
    )
    place, said = at("a.tif", 60, 60, "--height", 700)
    assert (gdal_place("a.tif", 60, 60, "-rpc", "-to", "RPC_HEIGHT=700"), said) == (place, "")


def test_a_raw_scene_with_a_rough_geotransform_keeps_its_rpc(satcli, at):
    in_place("gdal_translate", raw_with_rpb(), "-a_srs", "EPSG:4326", "-a_ullr", 120, 40, 121, 39)
    place, said = at("a.tif", 60, 60, "--height", 400)
    assert true_place(60, 60) == place
    assert "has the size of the RPC's image" in said


@pytest.mark.parametrize("options", [["-co", "RPB=YES"], ["-co", "PROFILE=GeoTIFF", "-co", "RPB=YES"], []])
def test_a_crop_of_a_marked_image_is_shifted_once(satcli, at, options):
    vendor_files.write_rpb(HERE, SIZE, "a")
    write_tif("a.tif", pattern(SIZE), (0, 1, 0, 1e-9, 0, 1))
    gdal_tool("gdal_translate", "-srcwin", 40, 30, 100, 100, *options, "a.tif", "part.tif")
    place, said = at("part.tif", 5, 6, "--height", 400)
    assert (true_place(45, 36), said) == (place, "")


@pytest.mark.parametrize("write", [vendor_files.write_ossim_rpc, vendor_files.write_rpb])
def test_a_marked_part_takes_the_full_scenes_rpc_and_then_its_own(satcli, at, write):
    write(HERE, SIZE, "a")
    write_tif("a.tif", pattern((50, 40)), (100, 2, 0, 60, 0, 2.5))
    for _ in range(2):
        place, said = at("a.tif", 10, 10, "--height", 400)
        assert (true_place(120.5, 85.75), said) == (place, "")
        satcli("fit-rpc", "a.tif", "-o", "new/a.RPB")
        Path("new/a.RPB").replace("a.RPB")


def test_a_crop_under_the_old_name_does_not_take_the_old_rpc_file(satcli, at):
    in_place("gdal_translate", raw_with_rpb(), "-srcwin", 4, 3, 290, 190)
    place, said = at("a.tif", 5, 6, "--height", 400)
    assert true_place(9, 9) == place
    assert "its own is used" in said


def test_a_browse_picture_covers_the_whole_scene(satcli, at):
    raw_with_rpb()
    write_tif("a.jpg", pattern((30, 20)), driver="JPEG")
    place, said = at("a.jpg", 20, 10, "--height", 400)
    assert true_place(204.5, 104.5) == place
    assert "reduced 10 times" in said
    for source in ([], ["--model-from", "a.RPB"]):
        assert satcli("init", "a.jpg", *source, "--reduction", 10, "-o", "a.json").err == ""
        assert at("a.json", 20, 10, "--height", 400) == (true_place(204.5, 104.5), "")


def test_a_smaller_image_beside_a_header_is_not_placed_in_silence(satcli, at):
    vendor_files.write_dimap1(HERE, SIZE, "made")
    in_place("gdal_translate", "IMAGERY.TIF", "-srcwin", 4, 3, 290, 190)
    assert "--origin" in at("IMAGERY.TIF", 5, 6)[1]
    assert satcli("init", "IMAGERY.TIF", "--origin", "4,3", "-o", "a.json").err == ""
    assert at("a.json", 5, 6, "--height", 400) == (true_place(9, 9), "")


def test_the_real_crops(satcli, at):
    assert at(real(f"{FAULTS}/crop/part.tif"), 50, 50) == ([9.00028477, 44.99979785], "")
    giza = real("cases/commercial/files/giza_reduced")
    assert satcli("init", giza / "img1.0.5.tif", "--model-from", giza / "img1.geom", "-o", "giza.json").err == ""
    assert at("giza.json", 200, 200, "--height", 80)[0] == [31.13488315, 29.97885693]
    for suffix in (".tif", ".geom"):
        shutil.copy(real(f"pushbroom/pleiades_ventoux_stereo/left_image{suffix}"), HERE)
    satcli("fit-rpc", "left_image.tif", "-o", "left_image.RPB")
    assert at("left_image.tif", 250, 250) == ([5.19538560, 44.20770155], "")


def test_a_physical_model_stands_on_the_products_own_ground(satcli):
    model = open_scene(real("pushbroom/pleiades_haiti_pan/DIM_*")).model
    assert model.locate(16412, 7584, model.default_height_m) == pytest.approx((-73.607930, 18.362591), abs=4e-5)
    satcli("fit-orbit", real("pushbroom/wv2_stereo_mojave/wv_mvp_1.xml"), "-o", "a.json")
    assert open_scene("a.json").model.default_height_m == 594


def maxar(*changes):
    text = vendor_files.write_maxar(HERE, SIZE, "a").read_text()
    text = text.replace("<TLCTIME>", f"<FIRSTLINETIME>{truth.time_at(0)}Z</FIRSTLINETIME><TLCTIME>")
    for pattern_, replacement in changes:
        text, count = re.subn(pattern_, replacement, text, flags=re.DOTALL)
        assert count
    Path("a.XML").write_text(text)
    return "a.XML"


LATE = (r"(<TLCTIME>[^<]*)20\.25", r"\g<1>20.35")


def test_maxars_line_times_are_checked_against_its_rpc(satcli, at):
    assert at(maxar(), 9, 9, "--height", 400) == (true_place(9, 9), "")
    place, said = at(maxar(LATE), 9, 9, "--height", 400)
    assert true_place(9, 9) == place
    assert "FIRSTLINETIME" in said
    assert "FIRSTLINETIME" in satcli("fit-orbit", "a.XML", "-o", "a.json").err
    assert at("a.json", 9, 9, "--height", 400)[0] == true_place(9, 9)
    assert at("a.TIF", 9, 9, "--height", 400) == (true_place(9, 9), "")
    assert "no RPC to tell" in satcli("info", maxar(LATE, ("<RPB>.*</RPB>", "")), status=3).err


def test_a_physical_model_that_no_timing_mends_gives_way_to_the_rpc(satcli, at):
    place, said = at(maxar(("<PD>1000", "<PD>1100")), 9, 9, "--height", 400)
    assert true_place(9, 9) == place
    assert "the RPC is used" in said
    place, said = at("a.XML", 9, 9, "--height", 400, "--model", "physical")
    assert true_place(9, 9) != place
    assert "differ" in said


def test_a_refined_geom_moves_by_its_parameters(tmp_path):
    file = real("cases/commercial/files/otb_refined/*.geom")
    (tmp_path / "plain.geom").write_text(re.sub(r"\.parameter:.*", ".parameter: 0", file.read_text()))
    refined, plain = open_scene(file).model, open_scene(tmp_path / "plain.geom").model
    centre = plain.col_centre_px, plain.row_centre_px
    assert np.subtract(refined.project(*plain.locate(*centre)), centre) == pytest.approx((-0.488, -0.413), abs=1e-3)
    # OSSIM's formula, at the corner where both normalised coordinates are 1.
    corner, turn = np.add(centre, (plain.col_scale_px, plain.row_scale_px)), np.radians(2.1578e-4)
    expected = (-0.488 + 0.0567 - turn * plain.col_scale_px, -0.413 + 0.2298 + turn * plain.row_scale_px)
    assert refined.project(*plain.locate(*corner)) - corner == pytest.approx(expected, abs=1e-3)


def with_gcps(count, bend=0.0, noise_px=0.0):
    rng = np.random.default_rng(count)
    col, row = rng.uniform((0, 0), SIZE, (count, 2)).T
    x, y = 3e5 + 10 * col + row + bend * row**2, 4e6 - 10 * row + bend * col * row
    points = map(rasterio.control.GroundControlPoint, row + rng.normal(0, noise_px, count), col, x, y)
    return write_tif("a.tif", pattern(SIZE), gcps=list(points), crs="EPSG:32652")


@pytest.mark.parametrize(("count", "bend", "order"), [(5, 0, 1), (20, 0.01, 2)])
def test_control_points_alone_place_a_scene_as_gdal_does(satcli, at, count, bend, order):
    assert at(with_gcps(count, bend), 9, 190) == (gdal_place("a.tif", 9, 190, "-order", order), "")
    satcli("rectify", "a.tif", "--strict", "-o", "map.tif")


def test_a_spline_through_control_points_is_gdals(satcli):
    col, row = (part.ravel() for part in np.mgrid[0:301:15.0, 0:201:10.0])
    points = map(rasterio.control.GroundControlPoint, row, col, 3e5 + 10 * col + 90 * np.sin(row / 19), 4e6 - 10 * row)
    model = open_scene(write_tif("a.tif", pattern(SIZE), gcps=list(points), crs="EPSG:32652")).model
    assert model.surface == "spline"
    assert np.array(model.locate(97, 83)) == pytest.approx(gdal_place("a.tif", 97, 83, "-tps"), abs=1e-7)


@pytest.mark.parametrize(("count", "noise_px", "words"), [(3, 0, "too few"), (12, 5, "px RMS")])
def test_control_points_that_prove_little_draw_a_warning(satcli, at, count, noise_px, words):
    assert words in at(with_gcps(count, noise_px=noise_px), 9, 9)[1]
    assert at("a.tif", 9, 9, "--model", "gcps")[1] == ""


def test_two_control_points_are_no_model(satcli):
    assert "three or more" in satcli("rectify", with_gcps(2), status=3).err


def test_rectify_mentions_control_points_that_it_does_not_use(satcli):
    scene = real(f"{FAULTS}/control/embedded_no_z.tif")
    assert "bundle-adjust" in satcli("rectify", scene, "--height", 600).err
    assert satcli("rectify", scene, "--model", "rpc").err == ""


def test_a_maps_own_corner_wins_over_a_stale_sidecar(satcli, at):
    satcli(
        "rectify", SAMPLES / "disk.tif", "--crs", "EPSG:4326", "--bounds", "110,20,150,50", "--res", 0.1, "-o", "m.tif"
    )
    gdal_tool("gdaladdo", "m.tif", 2)
    assert at("m.tif", 0, 0) == ([110.05, 49.95], "")
    in_place("gdal_translate", "m.tif", "-srcwin", 200, 100, 100, 100)
    for source in ("m.tif", "m.tif.json"):
        place, said = at(source, 0, 0)
        assert place == [130.05, 39.95]
        assert "m.tif.json" in said


def test_an_aux_xml_that_moves_a_map_is_followed(satcli, at):
    satcli("rectify", SAMPLES / "disk.tif", "--crs", "EPSG:4326", "--res", 1, "-o", "m.tif")
    Path("m.tif.aux.xml").write_text("<PAMDataset><GeoTransform>10,1,0,20,0,-1</GeoTransform></PAMDataset>")
    place, said = at("m.tif", 0, 0)
    assert (place, "has changed" in said) == ([10.5, 19.5], True)


@pytest.mark.parametrize("make", [["init", "-o", "a.tif.json"], ["init", "-o", "other.json"]])
def test_a_raw_scene_keeps_its_sidecar_only_at_the_same_size(satcli, at, make):
    satcli(*make, raw_with_rpb(), "--set", "col_offset_px=40")
    scene = make[-1].removesuffix(".json") if "tif" in make[-1] else make[-1]
    write_tif("a.tif", pattern(SIZE)[:, ::-1])
    place, said = at(scene, 49, 9, "--height", 400)
    assert (true_place(9, 9), "same size" in said) == (place, True)
    satcli("init", make[-1], "-o", "confirmed.json")
    assert at("confirmed.json", 49, 9, "--height", 400) == (true_place(9, 9), "")

    write_tif("a.tif", pattern((100, 100)))
    assert make[-1] in satcli("locate", scene, stdin="col,row\n0,0\n", status=3).err
    satcli("init", "a.tif", "--model-from", make[-1], "--origin", "40,0", "-o", "part.json")
    assert at("part.json", 9, 9, "--height", 400) == (true_place(9, 9), "")
    satcli("init", "a.tif", "--sensor", "gk2a", "-o", "a.tif.json")


def test_a_change_in_the_middle_of_a_large_file_is_noticed(satcli, at):
    pixels = np.zeros((1000, 1000), "u1")
    satcli("init", write_tif("a.tif", pixels), "--model-from", SAMPLES / "left.json", "-o", "a.json")
    satcli("destripe", "a.json", "-o", "b.tif")
    for name, scene in (("a.tif", "a.json"), ("b.tif", "b.tif")):
        with rasterio.open(name, "r+") as file:
            file.write(pixels[:200] + 9, 1, window=((400, 600), (0, 1000)))
        assert "has changed" in at(scene, 500, 500)[1]


def test_a_sidecar_without_a_fingerprint_is_checked_by_its_size(satcli):
    satcli("init", raw_with_rpb(), "--set", "col_offset_px=40", "-o", "a.json")
    Path("a.json").write_text(json.dumps(json.loads(Path("a.json").read_text()) | {"raster_fingerprint": None}))
    write_tif("a.tif", pattern((100, 100)))
    assert "300 × 200" in satcli("info", "a.json", status=3).err


def test_a_link_has_the_companions_of_its_target(satcli, at):
    Path("inbox").mkdir()
    Path("inbox/b.tif").symlink_to(Path("..") / raw_with_rpb())
    assert at("inbox/b.tif", 9, 9, "--height", 400) == (true_place(9, 9), "")
    satcli("init", "a.tif", "--set", "col_offset_px=40", "-o", "a.tif.json")
    assert at("inbox/b.tif", 49, 9, "--height", 400) == (true_place(9, 9), "")


def test_a_sidecars_model_answers_for_its_own_kind_only(satcli, at):
    vendor_files.write_maxar(HERE, SIZE, "a")
    satcli("init", "a.TIF", "--set", "col_offset_px=40", "-o", "a.json")
    assert at("a.json", 49, 9, "--height", 400, "--model", "rpc")[0] == true_place(9, 9)
    assert at("a.json", 9, 9, "--height", 400, "--model", "physical")[0] == true_place(9, 9)


def test_a_shifted_rpc_is_in_the_tags_of_an_output(satcli):
    satcli("init", raw_with_rpb(), "--set", "col_offset_px=40", "-o", "a.json")
    satcli("destripe", "a.json", "-o", "b.tif")
    assert gdal_place(
        "b.tif", 49, 9, "-rpc", "-to", "RPC_HEIGHT=400", "-to", "RPC_PIXEL_ERROR_THRESHOLD=1e-4"
    ) == pytest.approx(true_place(9, 9), abs=1e-6)


def test_a_chip_is_placed_by_its_corners_in_the_full_image(satcli, at):
    with rasterio.open(vendor_files.write_rpc_tags(HERE, SIZE, "full")) as file:
        write_tif("a.tif", pattern((100, 50)), rpcs=file.rpcs)
    with rasterio.open("a.tif", "r+") as file:
        for corner, (col, row) in {11: (0.5, 0.5), 12: (99.5, 0.5), 22: (99.5, 49.5)}.items():
            places = {"OP_COL": col, "OP_ROW": row, "FI_COL": col + 40, "FI_ROW": row + 70}
            file.update_tags(**{f"ICHIP_{key}_{corner}": value for key, value in places.items()})
    satcli("destripe", "a.tif", "-o", "b.tif")
    Path("b.tif.json").unlink()
    for scene in ("a.tif", "b.tif"):
        assert at(scene, 5, 6, "--height", 400) == (true_place(45, 76), "")


def test_a_stated_origin_replaces_the_one_that_was_inferred(satcli, at):
    with rasterio.open(vendor_files.write_rpc_tags(HERE, SIZE, "full")) as file:
        write_tif("a.tif", pattern((100, 50)), (40, 1, 0, 70, 0, 1), rpcs=file.rpcs)
    for donor in ([], ["--model-from", "a.tif"]):
        assert satcli("init", "a.tif", *donor, "--origin", "40,70", "-o", "a.json").err == ""
        assert at("a.json", 5, 6, "--height", 400) == (true_place(45, 76), "")


def test_a_factor_that_does_not_divide_the_size_is_questioned(satcli, at):
    gdal_tool("gdal_translate", "-outsize", 42, 28, raw_with_rpb(), "b.tif")
    command = ["init", "b.tif", "--model-from", "a.tif", "-o", "b.json", "--reduction"]
    factors = re.search(r"is ([\d.]+,[\d.]+),", satcli(*command, 7).err)[1]
    assert satcli(*command, 7, "--origin", "0,0").err == satcli(*command, factors).err == ""
    assert at("b.json", 41.5, 27.5, "--height", 400)[0] == true_place(299.5, 199.5)


def test_control_points_round_a_pole(satcli, at):
    col, row = (part.ravel() for part in np.mgrid[0:301:60.0, 0:201:40.0])
    to_degrees = pyproj.Transformer.from_crs("EPSG:3413", "EPSG:4326", always_xy=True).transform
    points = map(rasterio.control.GroundControlPoint, row, col, *to_degrees(1e3 * (col - 130), 1e3 * (90 - row)))
    write_tif("a.tif", pattern(SIZE), gcps=list(points), crs="EPSG:4326")
    assert at("a.tif", 9.5, 19.5) == (to_degrees(-120e3, 70e3), "")
    assert satcli("rectify", "a.tif", "--json").report["valid_fraction"] > 0.3


def test_an_engineering_crs_does_not_stop_a_repair(satcli):
    write_tif("a.tif", pattern(SIZE), (5, 1, 0, 9, 0, -1), crs='LOCAL_CS["site",UNIT["metre",1]]')
    for output in ("b.tif", "b.h5"):
        satcli("destripe", "a.tif", "-o", output)
        assert open_scene(output).size == SIZE
    assert "neither geographic nor projected" in satcli("rectify", "a.tif", status=3).err
