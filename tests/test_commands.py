"""The pipeline contract, the sidecar, and the small commands."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pyproj
import pytest
from example_models import rpc
from PIL import Image
from support import SAMPLES, SATCLI, as_csv, columns_of, gdal_tool, real, rows_of, write_sidecar, write_tif

from satcli import open_scene
from satcli.scene.sidecar import model_to_plain

DISK = SAMPLES / "disk.tif"
NAVIGATION = {
    "type": "geostationary",
    "sub_lon_deg": -75.0,
    "sweep": "x",
    "step_rad": 0.000112,
    "centre_col": 1355.5,
    "centre_row": 1355.5,
}


def test_help_imports_no_numerical_library():
    code = (
        "import sys; from satcli.cli.main import COMMANDS, run; run(['--help']);"
        "[run([name, '--help']) for names in COMMANDS.values() for name in names];"
        "print({'numpy', 'scipy', 'cv2', 'rasterio', 'pyproj', 'matplotlib', 'osgeo'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")


@pytest.mark.slow
def test_a_real_pipe_is_silent_and_keeps_the_name(tmp_path):
    script = f"{SATCLI} register-landmarks {DISK} --json | {SATCLI} rectify -o map.tif | {SATCLI} quicklook"
    result = subprocess.run(["bash", "-o", "pipefail", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "disk.quicklook.png\n", "")
    names = ["disk.quicklook.png", "disk.register-landmarks.json", "map.tif", "map.tif.json"]
    assert sorted(path.name for path in tmp_path.iterdir()) == names
    steps = json.loads((tmp_path / "map.tif.json").read_text())["steps"]
    assert [step["step"] for step in steps] == ["register-landmarks", "rectify"]


def test_empty_input(satcli):
    assert "--allow-empty" in satcli("rectify", status=3).err
    assert satcli("rectify", "--allow-empty").out == ""


def test_only_its_own_outputs_are_replaced(satcli):
    small = ["rectify", DISK, "--res", 100000, "-o"]
    satcli(*small, "map.tif")
    satcli(*small, "map.tif")
    write_tif("map.tif", np.ones((2, 2), "u1"))
    precious = Path("map.tif").read_bytes()
    assert "--overwrite" in satcli(*small, "map.tif", status=2).err
    assert Path("map.tif").read_bytes() == precious
    satcli(*small, "map.tif", "--overwrite")
    assert "is an input" in satcli("rectify", "map.tif", "-o", "map.tif", "--overwrite", status=2).err
    write_sidecar("mine.tif.json", NAVIGATION)
    assert "--overwrite" in satcli(*small, "mine.tif", status=2).err


def test_a_folder_can_be_moved(satcli):
    Path("old/raw").mkdir(parents=True)
    shutil.copy(DISK, "old/raw")
    satcli("init", "old/raw/disk.tif", "--sensor", "gk2a", "-o", "old/models/")
    Path("old").rename("new")
    assert satcli("info", "new/models/disk.init.json", "--json").report["dtype"] == "uint8"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": NAVIGATION | {"sub_long_deg": 1}}, "did you mean 'sub_lon_deg'"),
        ({"model": NAVIGATION | {"sweep": "z"}}, "model.sweep"),
        ({"model": NAVIGATION | {"step_rad": 112}}, "radians"),
        ({"model": NAVIGATION | {"centre_col": float("nan")}}, "finite"),
        ({"model": {"type": "geostationary"}}, "missing the key"),
        ({"model": {"type": "geostationery"}}, "did you mean 'geostationary'"),
        ({"satcli": 99}, "upgrade satcli"),
        ({"name": "../escape"}, "no slash"),
        ({"raster": "gone.tif"}, "gone.tif is missing"),
    ],
)
def test_a_faulty_sidecar_names_its_fault(satcli, change, message):
    Path("bad.json").write_text(json.dumps({"satcli": 1, "model": NAVIGATION} | change))
    error = satcli("info", "bad.json", status=3).err
    assert message in error
    assert "bad.json" in error


def test_info(satcli):
    report = satcli("info", DISK, "--json").report
    assert (report["cols"], report["model"]["type"]) == (1100, "geostationary")
    assert report["gsd_m"] == pytest.approx(280e-6 * 35786023, rel=1e-3)
    assert report["footprint"]["bounds_deg"] == pytest.approx([128.2 - 81.3, -81.3, 128.2 + 81.3, 81.3], abs=0.1)
    assert "sub_lon_deg: 128.2" in satcli("info", DISK).out


def test_init_from_a_preset_from_flags_and_from_a_file(satcli):
    write_tif("a.tif", np.ones((2712, 2712), "u1"), compress="deflate")
    assert "satcli init" in satcli("rectify", "a.tif", status=3).err
    flags = ["--sub-lon-deg", -75, "--sweep", "x", "--step-rad", 112e-6]
    write_sidecar("known.json", NAVIGATION)
    expected = open_scene("known.json").model.locate(500, 900)
    for options in (["--sensor", "goes-east"], flags, ["--model-from", "known.json"]):
        satcli("init", "a.tif", *options, "-o", "a.tif.json")
        assert open_scene("a.tif").model.locate(500, 900) == pytest.approx(expected, abs=1e-9)
    satcli(
        "init",
        "--size",
        "678x678",
        "--model-from",
        "known.json",
        "--origin",
        "100,200",
        "--reduction",
        4,
        "-o",
        "b.json",
    )
    assert open_scene("b.json").model.locate(99.625, 174.625) == pytest.approx(expected, abs=1e-9)
    assert "step_rad" in satcli("init", "--size", "9,9", *flags[:4], status=2).err


def test_locate_on_a_dem_agrees_with_gdal(satcli):
    image, dem = real("pushbroom/quickbird_gcps/qb2*"), real("pushbroom/quickbird_gcps/dem.tif")
    col, row = np.random.default_rng(0).uniform(100, 800, (2, 50))
    lon, lat = columns_of(satcli("locate", image, "--dem", dem, stdin=as_csv(col=col, row=row)).out, "lon", "lat")
    heights = "+proj=tmerc +lon_0=25 +datum=WGS84 +geoidgrids=egm96_15.gtx +vunits=m"
    lines = "".join(f"{x} {y}\n" for x, y in zip(lon, lat, strict=True))
    back = gdal_tool(
        "gdaltransform",
        "-rpc",
        "-i",
        "-to",
        f"RPC_DEM={dem}",
        "-to",
        f"RPC_DEM_SRS={heights}",
        image,
        stdin=lines,
    )
    assert np.abs(np.loadtxt(back.splitlines())[:, :2].T - 0.5 - (col, row)).max() < 0.005


def test_points_in_a_crs_with_sea_level_heights(satcli):
    write_sidecar("s.json", model_to_plain(rpc(10, 45)))
    located = satcli("locate", "s.json", "--crs", "EPSG:32632+5773", stdin="col,row,height\n1000,1000,100\n").out
    lon, lat, x, y, z = columns_of(located, "lon", "lat", "x", "y", "z")
    assert (x[0], y[0]) == pytest.approx(pyproj.Proj(32632)(lon[0], lat[0]), abs=1e-3)
    assert z[0] == pytest.approx(100 - 39.05, abs=0.05)
    back = satcli("project", "s.json", "--crs", "EPSG:32632+5773", stdin=as_csv(x=x, y=y, z=z)).out
    assert columns_of(back, "col", "row").ravel() == pytest.approx([1000, 1000], abs=1e-3)


def test_tables_keep_their_columns_and_mark_points_with_no_answer(satcli):
    result = satcli("locate", DISK, stdin='id,lon,col,row,note\n007,1,549.5,549.5,"a, b"\n8,1,0,0,\n')
    seen, space = rows_of(result.out)
    assert list(seen) == ["id", "lon", "col", "row", "note", "lat", "height"]
    assert (seen["id"], seen["note"], float(seen["lon"])) == ("007", "a, b", 128.2)
    assert (space["lon"], space["lat"], space["height"]) == ("", "", "")
    assert "1 of 2 points have no answer, the first on line 3" in result.err
    assert "swapped" in satcli("project", DISK, stdin="lon,lat\n36,127\n", status=3).err


def test_points_go_to_files_with_a_report(satcli):
    for name in ("p.csv", "p.geojson", "p.h5") * 2:
        assert satcli("locate", DISK, "-o", name, stdin="id,col,row\n01,549.5,549.5\nb,0,0\n").out == name + "\n"
        assert json.loads(Path(name + ".json").read_text())["report"]["no_answer"] == 1
    seen, space = json.loads(Path("p.geojson").read_text())["features"]
    assert (seen["geometry"]["coordinates"], seen["properties"]["id"], space["geometry"]) == (
        [128.2, 0, 0],
        "01",
        None,
    )
    with h5py.File("p.h5") as file:
        assert (file["id"][0], file["lon"][0]) == (b"01", pytest.approx(128.2))


def test_points_are_answered_as_they_arrive():
    with subprocess.Popen(
        [SATCLI, "locate", DISK], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        print("col,row\n549.5,549.5", file=process.stdin, flush=True)
        assert process.stdout.readline().startswith("col,row,lon")
        assert "128.2" in process.stdout.readline()
        process.stdin.close()


def test_quicklook_draws_the_shore_where_the_model_puts_it(satcli):
    satcli("quicklook", DISK, "--no-graticule", "--max-size", 550, "-o", "a.png")
    red, _, blue, _ = np.asarray(Image.open("a.png"), int).transpose(2, 0, 1)
    model = open_scene(DISK).model

    def is_drawn(lon, lat):
        col, row = (round(float(value + 0.5) / 2 - 0.5) for value in model.project(lon, lat))
        return (red - blue)[row - 1 : row + 2, col - 1 : col + 2].max() > 100

    assert red.shape == (550, 550)
    assert is_drawn(142.53, -10.69)  # Cape York
    assert not is_drawn(134, -24)
