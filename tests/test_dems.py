"""DEMs as users hold them: tiles, folders, packed files and odd units. CI runs this on both GDAL bindings."""

import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import psutil
import pyproj
import pytest
from relief import LAT, LON, hills, places, slope, write_dem, write_quarters, write_scene, write_whole
from support import as_csv, columns_of, gdal_tool, read_tif, real, write_tif

from satcli import open_terrain
from satcli.errors import BadInputError
from satcli.io.rasters.binding import binding
from satcli.io.rasters.dem import dem_files

FAULTS = "cases/commercial/faults"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_tiles_give_the_map_of_one_file_however_they_are_named(satcli):
    scene, tiles = write_scene(), write_quarters(Path("tiles"))
    satcli("rectify", scene, "--dem", write_whole("whole.tif"), "-o", "right.tif")
    repeated = [word for tile in tiles for word in ("--dem", tile)]
    for words in ([scene, "--dem", "tiles"], [scene, *repeated], [scene, "--dem", *tiles], ["--dem", *tiles, scene]):
        report = satcli("rectify", *words, "-o", "map.tif", "--json", "--strict").report
        assert (report["terrain"]["dem_tiles"], report["dem_void_fraction"]) == (4, 0)
        np.testing.assert_allclose(read_tif("map.tif"), read_tif("right.tif"), atol=1e-4)


def test_a_map_after_the_dem_is_still_a_scene(satcli):
    write_whole("dem.tif")
    write_whole("ortho.tif", slope)
    report = satcli("rectify", "--dem", "dem.tif", "ortho.tif", "-o", "map.tif", "--json").report
    assert report["terrain"]["dem"] == "dem.tif"


def test_a_glob_may_catch_masks_too(satcli):
    write_quarters(Path("tiles"), name="{}_dem.tif")
    write_quarters(Path("tiles"), lambda lon, lat: 7, name="{}_num.tif", dtype="i2")
    result = satcli("rectify", write_scene(), "--dem", *sorted(Path("tiles").iterdir()), "-o", "map.tif", "--json")
    assert result.report["terrain"]["dem_tiles"] == 4
    assert "0_num.tif: is named like a mask" in result.err


def test_tiles_agree_with_gdaltransform_on_their_vrt(satcli):
    scene = write_scene()
    gdal_tool("gdalbuildvrt", "all.vrt", *write_quarters(Path("tiles")))
    lon, lat = places(300, 0.001)
    lines = "".join(f"{x:.12f} {y:.12f}\n" for x, y in zip(lon, lat, strict=True))
    theirs = np.loadtxt(
        io.StringIO(gdal_tool("gdaltransform", "-rpc", "-i", "-to", "RPC_DEM=all.vrt", scene, stdin=lines))
    )
    ours = columns_of(satcli("project", scene, "--dem", "tiles", stdin=as_csv(lon=lon, lat=lat)).out, "col", "row")
    assert np.abs(ours + 0.5 - theirs.T[:2]).max() < 1e-4


@pytest.mark.parametrize("cell", [(0.00015, 0.0001), (0.0003, 0.0003), (0.00007, 0.00007)])
def test_unlike_tiles_that_only_touch_leave_no_seam(cell):
    north = write_dem("north.tif", slope, LON - 0.004, LAT + 0.004, 0.0001, (80, 40))
    south = write_dem("south.tif", lambda *at: slope(*at) / 0.3048, LON - 0.00403, LAT, cell, 120, "EPSG:4326", "ft")
    lon, lat = places()
    lat[:100] = LAT
    terrain = open_terrain([north, south], dem_heights="ellipsoid")
    assert np.abs(terrain.heights(lon, lat) - slope(lon, lat)).max() < 1e-3


def geoid_m(lon, lat):
    """What stands for a geoid here. It is steep, so that a height on the wrong datum shows."""
    return 40 + 500 * (lon - LON)


def test_tiles_may_differ_in_crs_and_datum(satcli):
    write_dem("geoid.tif", geoid_m, 8, 46, 0.01, 200, "EPSG:4326")
    write_dem("west.tif", slope, LON - 0.004, LAT + 0.004, 0.0001, (40, 80))
    east, north = pyproj.Proj(32632)(LON, LAT + 0.004)
    write_dem("east.tif", lambda *at: slope(*at) - geoid_m(*at), east, north, 5, (60, 180), "EPSG:32632+5773")
    terrain, (lon, lat) = open_terrain(["west.tif", "east.tif"], geoid="geoid.tif"), places()
    assert np.abs(terrain.heights(lon, lat) - slope(lon, lat)).max() < 0.01
    assert terrain.description.dem_heights == "ellipsoid and geoid"

    options = ["--dem", "west.tif", "--dem", "east.tif", "--geoid", "geoid.tif", "--strict"]
    satcli("rectify", write_scene(), "--dem", write_whole("whole.tif", slope), "-o", "right.tif")
    satcli("rectify", "scene.tif", *options, "--like", "right.tif", "-o", "map.tif")
    assert np.nanmax(np.abs(read_tif("map.tif") - read_tif("right.tif"))[:, 10:-10]) < 0.05
    pixels = as_csv(col=np.arange(5, 250, 3), row=np.arange(5, 250, 3))
    lon, lat, height = columns_of(satcli("locate", "scene.tif", *options, stdin=pixels).out, "lon", "lat", "height")
    assert np.abs(height - slope(lon, lat)).max() < 0.01


def test_the_finest_wins_then_the_last_and_voids_show_the_next():
    write_dem("coarse.tif", lambda lon, lat: 100, 8.9, 45.1, 0.01, 20)
    write_whole("fine.tif", lambda lon, lat: np.where(lon < LON, 200, np.nan))
    write_whole("patch.tif", lambda lon, lat: np.where((lon < LON) & (lat < LAT), 300, np.nan))
    lon, lat = LON + np.array([-0.002, -0.002, 0.002, 0.05, 1]), LAT + np.array([0.002, -0.002, 0, 0, 0])
    for order in (["coarse.tif", "fine.tif", "patch.tif"], ["fine.tif", "patch.tif", "coarse.tif"]):
        np.testing.assert_allclose(open_terrain(order).heights(lon, lat), [200, 300, 100, 100, np.nan])


@pytest.mark.parametrize("east_cell", [0.01, 0.025])
def test_tiles_meet_across_180(east_cell):
    def ramp(lon, lat):
        return 1000 * (lon % 360 - 179)

    tiles = [write_dem("w.tif", ramp, 179, -16, 0.01, 100), write_dem("e.tif", ramp, -180, -16, east_cell, 100)]
    lon = np.linspace(179.9, 180.1, 401)
    assert np.abs(open_terrain(tiles).heights((lon + 180) % 360 - 180, -16.5) - ramp(lon, 0)).max() < 1e-3


def test_a_folder_s_masks_previews_and_index_are_left_out(satcli):
    folder = Path("delivery")
    tiles = write_quarters(folder / "DEM", name="N45_{}_DEM.tif")
    write_quarters(folder / "AUXFILES", lambda lon, lat: 1.5, name="N45_{}_HEM.tif")
    write_whole(folder / "water.tif", lambda lon, lat: 1, dtype="u1")
    write_tif(folder / "view.tif", np.ones((3, 9, 9), "u2"), (8.9, 1e-5, 0, 45, 0, -1e-5), crs=4326, photometric="RGB")
    write_scene(folder / "raw.tif")
    for name in ("readme.txt", "notes.dat", "._N45_0_DEM.tif"):
        (folder / name).write_text("not a raster")
    (folder / "loop").symlink_to(".")
    gdal_tool("gdalbuildvrt", folder / "index.vrt", *tiles)
    terrain, at = open_terrain(folder), places()
    assert np.abs(terrain.heights(*at) - open_terrain(write_whole("whole.tif")).heights(*at)).max() < 1e-4
    assert terrain.opening_warnings == ()
    assert "water.tif" in terrain.description.dem_ignored
    assert terrain.files == dem_files([folder]) == tuple(tiles)
    assert {path.resolve() for path in dem_files([folder / "index.vrt"])[1:]} == {path.resolve() for path in tiles}


def test_a_folder_with_two_answers_for_one_place_draws_a_warning():
    Path("dems").mkdir()
    write_whole("dems/a.tif")
    write_whole("dems/copy.tif")
    assert open_terrain("dems").opening_warnings == ()
    write_whole("dems/copy.tif", lambda lon, lat: 3)
    assert "a.tif and copy.tif cover the same ground" in open_terrain("dems").opening_warnings[0]


def test_folders_that_cannot_serve_say_why():
    Path("empty").mkdir()
    with pytest.raises(BadInputError, match="empty: holds no DEM tile"):
        open_terrain("empty")
    tiles = write_quarters(Path("tiles"))
    write_tif("tiles/bare.tif", np.ones((4, 4), "f4"), (9, 1, 0, 45, 0, -1))
    assert "bare.tif: has no CRS" in open_terrain("tiles").opening_warnings[0]
    terrain = open_terrain("tiles")
    tiles[1].write_bytes(tiles[1].read_bytes()[:60])
    with pytest.raises(BadInputError, match="has been replaced"):
        terrain.heights(*places())
    with pytest.raises(BadInputError, match=r"1\.tif: is damaged"):
        open_terrain("tiles")


def test_few_of_many_tiles_are_open_at_once():
    Path("many").mkdir()
    n = np.arange(150)
    west, north = n % 15, 50 - n // 15
    for number in n:
        place = (west[number], 0.25, 0, north[number], 0, -0.25)
        write_tif(f"many/{number}.tif", np.full((4, 4), number, "i2"), place, crs="EPSG:4979")

    def open_tiles():
        return sum("many" in Path(file.path).parts for file in psutil.Process().open_files())

    terrain = open_terrain("many")
    assert open_tiles() == 0
    assert terrain.heights(west + 0.5, north - 0.5) == pytest.approx(n)
    assert 0 < open_tiles() <= 12


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        ("m", 1), ("Meters", 1), ("m above sea level", 1), ("metres (EGM96)", 1), ("m a.s.l.", 1), ("unknown", 1),
        ("ft", 0.3048), ("feet", 0.3048), ("US survey foot", 1200 / 3937), ("ftUS", 1200 / 3937),
        ("Foot_US", 1200 / 3937), ("us-ft", 1200 / 3937), ("dm", 0.1), ("decimeters", 0.1), ("cm", 0.01),
        ("millimetre", 0.001), ("km", 1000), ("fathom", 1.8288), ("Clarke's foot", 0.3047972654), ("inches", 0.0254),
    ],
)  # fmt: skip
def test_units(unit, metres):
    dem = write_whole("dem.tif", lambda lon, lat: 900 / metres, crs="EPSG:4326", unit=unit, dtype="f8")
    terrain = open_terrain(dem, dem_heights="ellipsoid")
    assert terrain.heights(LON, LAT) == pytest.approx(900, abs=1e-6)
    assert terrain.opening_warnings == ()


def test_unknown_and_contradicted_units():
    with pytest.raises(BadInputError, match="'degrees', which is no unit of length"):
        open_terrain(write_whole("a.tif", crs="EPSG:4326", unit="degrees"))
    terrain = open_terrain(write_whole("b.tif", lambda lon, lat: 5000, unit="cm"))
    assert terrain.heights(LON, LAT) == pytest.approx(50)
    assert "the band's is used" in terrain.opening_warnings[0]


def test_an_untagged_void_in_feet_is_no_depth():
    dem = write_whole("dem.tif", lambda lon, lat: -9999, crs="EPSG:4326", unit="ft")
    assert np.isnan(open_terrain(dem).heights(LON, LAT))


@pytest.mark.parametrize(
    ("driver", "name"),
    [("XYZ", "a.xyz"), ("GSAG", "a.grd"), ("GSBG", "a.grd"), ("GS7BG", "a.grd"), ("SAGA", "a.sdat"),
     ("ERS", "a.ers"), ("PCIDSK", "a.pix")],
)  # fmt: skip
def test_formats(driver, name):
    Path("dem").mkdir()
    whole, dem, at = write_whole("whole.tif", crs="EPSG:4326"), Path("dem", name), places()
    gdal_tool("gdal_translate", "--config", "GDAL_PAM_ENABLED", "NO", "-of", driver, whole, dem)
    if dem.suffix in (".xyz", ".grd"):  # these hold no CRS
        with pytest.raises(BadInputError, match=r"has no CRS.*a\.prj"):
            open_terrain(dem)
        dem.with_suffix(".prj").write_text("EPSG:4326\n")
        assert dem.with_suffix(".prj") in dem_files([dem])
    if driver == "ERS" and "osgeo" in binding().NAME:  # Debian's GDAL reads no CRS from this format
        dem.with_suffix(".prj").write_text("EPSG:4326\n")
    for path in (dem, dem.parent, *Path("dem").glob("*.sgrd")):
        assert np.abs(open_terrain(path).heights(*at) - open_terrain(whole).heights(*at)).max() < 1e-3


def test_a_table_of_points_is_not_taken_for_a_grid():
    Path("points.csv").write_text("x,y,z\n1,2,3\n2,2,7\n1,1,1\n2,1,1\n")
    with pytest.raises(BadInputError, match="is not a raster"):
        open_terrain("points.csv")


def test_headers_that_point_to_another_dataset_are_refused():
    whole = write_whole("whole.tif", crs="EPSG:4326")
    gdal_tool("gdal_translate", "-of", "ERS", whole, "a.ers")
    Path("a.ers").write_text(Path("a.ers").read_text().replace("ERStorage", 'Translated\n\tDataFile = "whole.tif"'))
    gdal_tool("gdal_translate", "-of", "PCIDSK", "-co", "INTERLEAVING=FILE", whole, "a.pix")
    for name in ("a.ers", "a.pix"):
        with pytest.raises(BadInputError, match="takes its pixels from another dataset"):
            open_terrain(name)
    gdal_tool("gdal_translate", "-of", "PCIDSK", "-co", "INTERLEAVING=TILED", whole, "tiled.pix")
    assert open_terrain("tiled.pix", dem_heights="ellipsoid").heights(LON, LAT) == pytest.approx(hills(LON, LAT))


def test_packed_srtm_tiles_equal_gdal_s_reading_of_the_plain_one():
    heights = np.add.outer(np.arange(1201), 2 * np.arange(1201)).astype(">i2")
    heights[500:700, 500:700] = -32768
    Path("S12W077.hgt").write_bytes(heights.tobytes())
    Path("skadi/S12").mkdir(parents=True)
    packed = gzip.compress(heights.tobytes(), 1)
    Path("skadi/S12/S12W077.hgt.gz").write_bytes(packed)
    for name in ("S12W077.SRTMGL3.hgt.zip", "NASADEM_HGT_s12w077.zip"):
        with zipfile.ZipFile(name, "w") as archive:
            archive.write("S12W077.hgt", "s12w077.hgt")
            archive.writestr("s12w077.num", "other")
    at = np.random.default_rng(1).uniform(-0.1, 1.1, (2, 500)) + np.array([[-77], [-12]])
    right = open_terrain("S12W077.hgt").heights(*at)
    for name in ("skadi", "S12W077.SRTMGL3.hgt.zip", "NASADEM_HGT_s12w077.zip"):
        np.testing.assert_allclose(open_terrain(name).heights(*at), right, atol=1e-6)
    for damaged in (packed[:5000], packed[:5000] + packed[6000:]):
        Path("S12W077.hgt.gz").write_bytes(damaged)
        with pytest.raises(BadInputError, match="truncated"):
            open_terrain("S12W077.hgt.gz").heights(*at)


def test_real_srtm_cut_up_and_partly_warped_by_gdal(satcli):
    ventoux = "pushbroom/pleiades_ventoux_stereo"
    image, srtm = real(f"{ventoux}/left_image.tif"), real(f"{ventoux}/*.hgt")
    Path("tiles").mkdir()
    gdal_tool("gdal_translate", "-projwin", 5.1, 44.3, 5.1965, 44.1, srtm, "tiles/west.tif")
    utm = ["-t_srs", "EPSG:32631", "-tr", 10, 10, "-r", "bilinear", "-et", 0, "-ot", "Float32", "-novshift"]
    gdal_tool("gdalwarp", *utm, "-te_srs", "EPSG:4326", "-te", 5.195, 44.19, 5.22, 44.22, srtm, "tiles/east.tif")
    pixels = as_csv(col=np.arange(0, 500, 5), row=np.arange(0, 500, 5))
    whole, tiled = (
        columns_of(satcli("locate", image, "--dem", dem, "--strict", stdin=pixels).out, "height")
        for dem in (srtm, "tiles")
    )
    assert np.abs(whole - tiled).max() < 0.5


def test_the_commercial_cases(satcli):
    scene, dems = real(f"{FAULTS}/scene.tif"), real(f"{FAULTS}/dem")
    result = satcli("locate", scene, "--dem", dems / "us_feet.tif", "--strict", stdin="col,row\n128,128\n")
    assert columns_of(result.out, "height") == pytest.approx(241.50, abs=0.01)
    satcli("rectify", scene, "--dem", dems / "flat_600m.tif", "-o", "right.tif")
    satcli("rectify", scene, "--dem", dems / "tiles", "-o", "map.tif", "--strict")
    assert np.array_equal(read_tif("map.tif"), read_tif("right.tif"))
