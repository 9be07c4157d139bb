"""calibrate, against the headers' own numbers and the formulas that their makers publish."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from cf_files import grid, write_netcdf4
from support import SAMPLES, read_tif, real, write_tif
from xrit_files import segment

import satcli as library
from satcli.earth.sun import Sun
from satcli.io.tables.times import parse_time

LANDSAT = "cases/commercial/files/landsat8_pan_ms/*"
MAP = {"geotransform": (5e5, 30, 0, 5e6, 0, -30), "crs": "EPSG:32631"}
COUNTS = np.array([[0, 1000], [2000, 3000]], "u2")
STEM = "LC09_L1TP_195025_20230707_20230708_02_T1"
MTL = f"""GROUP = LANDSAT_METADATA_FILE
  GROUP = PRODUCT_CONTENTS
    PROCESSING_LEVEL = "L1TP"
    FILE_NAME_BAND_1 = "{STEM}_B1.TIF"
    FILE_NAME_BAND_10 = "{STEM}_B10.TIF"
  END_GROUP = PRODUCT_CONTENTS
  SUN_ELEVATION = 30.0
  RADIANCE_MULT_BAND_1 = 1.2E-02
  RADIANCE_ADD_BAND_1 = -6.0
  REFLECTANCE_MULT_BAND_1 = 2.0000E-05
  REFLECTANCE_ADD_BAND_1 = -0.010000
  RADIANCE_MULT_BAND_10 = 3.3420E-04
  RADIANCE_ADD_BAND_10 = 0.10000
  QUANTIZE_CAL_MAX_BAND_1 = 65535
  K1_CONSTANT_BAND_10 = 774.8853
  K2_CONSTANT_BAND_10 = 1321.0789
END_GROUP = LANDSAT_METADATA_FILE
END
"""


def calibrated(satcli, scene, to, *options):
    assert not satcli("calibrate", scene, "--to", to, *options, "-o", "out.tif", "--overwrite").err
    return read_tif("out.tif")


def test_landsat_band_4(satcli):
    band = real(LANDSAT + "B4.TIF")
    assert calibrated(satcli, band, "radiance")[20, 20] == pytest.approx(41.28, abs=0.005)
    with rasterio.open("out.tif") as out, rasterio.open(band) as source:
        assert (out.units, out.transform, out.crs) == (("W m-2 sr-1 um-1",), source.transform, source.crs)
    assert calibrated(satcli, band, "reflectance")[20, 20] == pytest.approx(0.09966, abs=5e-6)
    assert calibrated(satcli, real(LANDSAT + "MTL.txt"), "reflectance")[2, 20, 20] == pytest.approx(0.09966, abs=5e-6)
    assert "thermal" in satcli("calibrate", band, "--to", "kelvin", status=3).err


def test_the_header_is_found_through_earlier_steps_and_applied_once(satcli):
    band = real(LANDSAT + "B4.TIF")
    mapped = satcli("rectify", band, "-o", "maps/a.tif").out.strip()
    assert calibrated(satcli, mapped, "radiance")[20, 20] == pytest.approx(41.28, abs=0.005)
    once = library.calibrate(library.rectify(band), "once.tif", to="radiance").read()
    assert np.array_equal(calibrated(satcli, "once.tif", "radiance"), once[0])
    satcli("calibrate", "once.tif", "--to", "radiance", "--metadata", real(LANDSAT + "MTL.txt"), status=2)
    satcli("rectify", real(LANDSAT + "MTL.txt"), "--band", "4,3,2,1", "-o", "turned.tif")
    assert calibrated(satcli, "turned.tif", "radiance")[1, 20, 20] == pytest.approx(41.28, abs=0.005)
    turned = calibrated(satcli, "turned.tif", "radiance", "--metadata", real(LANDSAT + "MTL.txt"))
    assert turned[1, 20, 20] == pytest.approx(41.28, abs=0.005)


@pytest.fixture
def landsat9(satcli):
    Path(f"{STEM}_MTL.txt").write_text(MTL)
    return [write_tif(f"{STEM}_B{band}.TIF", COUNTS * scale, **MAP) for band, scale in ((1, 1), (10, 10))]


def test_collection_2_with_its_fill_and_a_thermal_band(satcli, landsat9):
    np.testing.assert_allclose(calibrated(satcli, landsat9[0], "reflectance"), [[np.nan, 0.02], [0.06, 0.1]], 1e-6)
    assert calibrated(satcli, landsat9[1], "kelvin")[1, 1] == pytest.approx(303.655, abs=0.001)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"L1TP"', '"L2SP"', "level L2SP"),
        ("END_GROUP = LANDSAT_METADATA_FILE", "", "truncated"),
        ("  REFLECTANCE_ADD_BAND_1 = -0.010000\n", "", "no solar irradiance"),
        ("= 30.0", "= -12.0", "elevation is -12"),
        ("2.0000E-05", "2,0E-05", "should be a number"),
        ("195025_2023", "195026_2023", "another product"),
    ],
)
def test_a_header_that_does_not_serve_is_refused(satcli, landsat9, old, new, cause):
    Path(f"{STEM}_MTL.txt").write_text(MTL.replace(old, new))
    assert cause in satcli("calibrate", landsat9[0], "--to", "reflectance", status=3).err


def test_a_rescaled_copy_is_refused_and_a_changed_header_is_noticed(satcli, landsat9):
    command = "calibrate", landsat9[0], "--to", "radiance", "--skip-existing", "--json"
    satcli(*command)
    assert satcli(*command).report["skipped"]
    Path(f"{STEM}_MTL.txt").write_text(MTL.replace("1.2E-02", "1.3E-02"))
    assert satcli(*command).report["bands"][0]["gain"] == 0.013
    write_tif(landsat9[0], COUNTS.astype("u1"), **MAP)
    Path(f"{STEM}_MTL.txt").write_text(MTL)
    assert "rescaled" in satcli(*command, status=3).err


@pytest.mark.parametrize("folder", ["geostationary/mtsat1r_ir", "cases/weather/files/goes16_hrit"])
def test_kelvin_equals_the_headers_table(satcli, folder):
    header = max(real(folder).iterdir(), key=lambda file: file.stat().st_size).read_bytes()[:20_000]
    table = {int(count): float(kelvin) for count, kelvin in re.findall(rb"\b(\d+):= ?([\d.]+)", header)}
    scene = library.open_scene(real(folder))
    expected = np.array([table[count] for count in range(256)], "f4")[scene.read()[0].data]
    assert np.array_equal(calibrated(satcli, real(folder), "kelvin"), expected)
    assert library.open_scene("out.tif").model == scene.model
    assert np.array_equal(library.calibrate("out.tif", to="kelvin").read()[0], expected)


def test_an_albedo_table_needs_the_sun(satcli):
    table = {3: b"_NAME:=VISIBLE\r_UNIT:=ALBEDO(%)\r0:=0.0\r200:=100.0\r"}
    Path("vis").write_bytes(segment(np.full((8, 8), 50), 1, more=table))
    assert "--time" in satcli("calibrate", "vis", "--to", "reflectance", status=3).err
    assert calibrated(satcli, "vis", "reflectance", "--sun-elevation", 30) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("header", "gain", "irradiance", "elevation_deg", "distance_au"),
    [
        ("pleiades_haiti_pan/DIM_*", 11.45, 1549, 71.767, 1.0103),
        ("spot123_izmit/SPOT1.DIM", 1.607256, 1680, 69.188, 1.0166),
        ("spot4_altai/SPOT4.DIM", 1.17546, 1586, 16.279, 0.9836),
    ],
)
def test_real_dimap_headers(satcli, header, gain, irradiance, elevation_deg, distance_au):
    options = write_tif("a.tif", np.full((2, 2), 100, "u2")), "--metadata", real(f"pushbroom/{header}")
    assert calibrated(satcli, options[0], "radiance", *options[1:]) == pytest.approx(100 / gain)
    expected = np.pi * 100 / gain * distance_au**2 / irradiance / np.sin(np.radians(elevation_deg))
    assert calibrated(satcli, options[0], "reflectance", *options[1:]) == pytest.approx(expected, rel=4e-4)


def test_the_sun_stands_where_a_real_header_says():
    sun = Sun.at(parse_time("2013-07-07T10:17:42.166Z"))
    corners = re.findall(r"CORNER_.._(LAT|LON)_PRODUCT = (\S+)", real(LANDSAT + "MTL.txt").read_text())
    lon, lat = (np.mean([float(value) for own, value in corners if own == axis]) for axis in ("LON", "LAT"))
    assert np.degrees(np.arcsin(sun.sine_of_elevation(lon, lat))) == pytest.approx(58.99675, abs=0.03)
    assert sun.distance_au == pytest.approx(1.0166988, abs=2e-5)


def dimap2(processing="BASIC"):
    order = zip(("RED", "GREEN", "BLUE", "ALPHA"), (2, 1, 0, 3), strict=True)
    channels = "".join(f"<{name}_CHANNEL>B{band}</{name}_CHANNEL>" for name, band in order)
    bands = "".join(
        f"<Band_Radiance><BAND_ID>B{band}</BAND_ID><GAIN>{10 + band}</GAIN><BIAS>1</BIAS></Band_Radiance>"
        for band in range(4)
    )
    settings = (
        f"<Radiometric_Settings><RADIOMETRIC_PROCESSING>{processing}</RADIOMETRIC_PROCESSING></Radiometric_Settings>"
    )
    body = f"<Raster_Dimensions/>{settings}<Band_Display_Order>{channels}</Band_Display_Order>{bands}"
    Path("header.xml").write_text(f"<Dimap_Document>{body}</Dimap_Document>")
    return "--metadata", "header.xml"


def test_dimap_2_stores_red_first(satcli):
    image = write_tif("a.tif", np.full((4, 2, 2), 1000, "u2"))
    assert calibrated(satcli, image, "radiance", *dimap2())[:, 0, 0] == pytest.approx(1000 / np.r_[12, 11, 10, 13] + 1)
    assert "DISPLAY" in satcli("calibrate", image, "--to", "radiance", *dimap2("DISPLAY"), status=3).err
    three = write_tif("b.tif", np.ones((3, 2, 2), "u2"))
    assert "4 bands" in satcli("calibrate", three, "--to", "radiance", *dimap2(), status=3).err


def test_maxar_gives_radiance_and_guesses_no_irradiance(satcli):
    header = "--metadata", real("pushbroom/wv3_ms_sulawesi/*.XML")
    image = write_tif("a.tif", np.full((8, 2, 2), 300, "u2"))
    expected = [300 * 0.0143287 / 0.0405, 300 * 0.0176201 / 0.054]
    assert calibrated(satcli, image, "radiance", *header)[:2, 0, 0] == pytest.approx(expected)
    assert "--solar-irradiance" in satcli("calibrate", image, "--to", "reflectance", *header, status=3).err
    found = calibrated(satcli, image, "reflectance", *header, "--solar-irradiance", 1757.89)[0, 0, 0]
    assert found == pytest.approx(np.pi * expected[0] * 1.001**2 / 1757.89 / np.sin(np.radians(75)), rel=5e-4)


@pytest.mark.parametrize(("enhancement", "status"), [("Off", 0), ("DRA", 3)])
def test_an_imd_beside_its_image(satcli, enhancement, status):
    band = "BEGIN_GROUP = BAND_P\n\tabsCalFactor = 5.0e-02;\n\teffectiveBandwidth = 2.5e-01;\nEND_GROUP = BAND_P\n"
    Path("a.IMD").write_text(f'numRows = 2;\nnumColumns = 2;\nradiometricEnhancement = "{enhancement}";\n{band}END;\n')
    satcli("calibrate", write_tif("a.tif", COUNTS), "--to", "radiance", "-o", "out.tif", status=status)
    assert status or read_tif("out.tif")[0, 1] == pytest.approx(200)


def test_unnamed_bands_are_followed_through_every_choice_of_them(satcli):
    groups = [
        f"BEGIN_GROUP = BAND_{name}\n\tabsCalFactor = {gain};\n\teffectiveBandwidth = 1;\nEND_GROUP = BAND_{name}\n"
        for gain, name in enumerate("BGRN", 1)
    ]
    Path("a.IMD").write_text("".join(["numRows = 40;\nnumColumns = 40;\n", *groups, "END;\n"]))
    write_tif("a.tif", np.full((4, 40, 40), 100, "u2"), (5e5, 2, 0, 4e6, 0, -2), crs="EPSG:32652")
    satcli("destripe", "a.tif", "--band", "3,2,1,4", "-o", "b.tif")
    satcli("rectify", "b.tif", "--band", "4,1", "-o", "c.tif")
    assert calibrated(satcli, "b.tif", "radiance", "--metadata", "a.IMD")[:, 9, 9].tolist() == [300, 200, 100, 400]
    assert calibrated(satcli, "c.tif", "radiance")[:, 9, 9].tolist() == [400, 300]
    assert library.calibrate(library.destripe("b.tif", bands=[3]), to="radiance").read()[0, 9, 9] == 100
    Path("a.tif").unlink()
    Path("b.tif.json").unlink()
    assert "traced" in satcli("calibrate", "b.tif", "--to", "radiance", "--metadata", "a.IMD", status=3).err


def test_abi_reflectance_has_each_pixels_own_sun(satcli):
    file = real("geostationary/abi_meso/*C01*.nc")
    factor, reflectance = (calibrated(satcli, file, "reflectance", *more) for more in (("--sun-elevation", 90), ()))
    scene = library.open_scene(file)
    assert factor[500, 500] == pytest.approx(scene.read()[0, 500, 500] * 0.0002442)
    lon, lat = np.radians(scene.model.locate([5, 990], [5, 990]))
    # On 2017-09-23 at 13:40:34 the Sun stood over 0.29° S, 27.08° W.
    sine = np.sin(lat) * np.sin(np.radians(-0.29)) + np.cos(lat) * np.cos(lon + np.radians(27.08))
    assert (factor / reflectance)[[5, 990], [5, 990]] == pytest.approx(sine, abs=1e-3)
    assert calibrated(satcli, file, "radiance")[500, 500] == pytest.approx(factor[500, 500] / 0.0015443)


def test_abi_level_1b_in_kelvin_also_after_rectify(satcli):
    view = {"grid_mapping_name": "latitude_longitude"}
    attributes = {"scale_factor": 0.05, "add_offset": -1.0}
    variables = grid(np.full((4, 4), 2020, "i2"), np.arange(4.0), -np.arange(4.0), view, units="degrees", **attributes)
    variables["Rad"] = variables.pop("image")
    variables["Rad"][2]["units"] = "mW m-2 sr-1 (cm-1)-1"
    constants = {"planck_fk1": 10803.3, "planck_fk2": 1392.74, "planck_bc1": 0.0755, "planck_bc2": 0.99975}
    write_netcdf4("abi.nc", variables | {name: ((), np.float32(value), {}) for name, value in constants.items()})
    expected = (1392.74 / np.log(10803.3 / 100 + 1) - 0.0755) / 0.99975
    assert calibrated(satcli, "abi.nc", "kelvin") == pytest.approx(expected)
    shutil.move("out.tif", "kelvin.tif")
    assert calibrated(satcli, "kelvin.tif", "radiance") == pytest.approx(100, rel=1e-5)
    satcli("rectify", "abi.nc", "-o", "map.tif")
    assert calibrated(satcli, "map.tif", "kelvin") == pytest.approx(expected)


def test_gk2a_in_kelvin(satcli):
    attributes = {"DN_to_Radiance_Gain": -0.02, "DN_to_Radiance_Offset": 160.0, "channel_center_wavelength": "10.5"}
    attributes |= {
        "Plank_constant_h": 6.62606957e-34,
        "light_speed": 2.99792458e8,
        "Boltzmann_constant_k": 1.3806488e-23,
    }
    attributes |= {"Teff_to_Tbb_c0": -0.14, "Teff_to_Tbb_c1": 1.0006, "Teff_to_Tbb_c2": -5e-7}
    counts = np.array([[3000, 0x8000], [3000, 3000]], "u2")
    write_netcdf4(
        "a.nc", {"image_pixel_values": (("y", "x"), counts, {"number_of_valid_bits_per_pixel": 13})}, **attributes
    )
    per_cm = 1e4 / 10.5
    effective = 1.438777 * per_cm / np.log(1.191043e-5 * per_cm**3 / 100 + 1)
    found = calibrated(satcli, "a.nc", "kelvin")
    assert found[0, 0] == pytest.approx(-0.14 + 1.0006 * effective - 5e-7 * effective**2, abs=0.001)
    assert np.isnan(found[0, 1])


def test_the_users_own_coefficients(satcli):
    image = write_tif("a.tif", np.full((2, 2, 2), 100, "u1"))
    assert "--gain" in satcli("calibrate", image, "--to", "radiance", status=3).err
    assert calibrated(satcli, image, "radiance", "--gain", "1,2", "--offset", -5)[:, 0, 0].tolist() == [95, 195]
    assert calibrated(satcli, image, "radiance", "--gain", 1, "--gain=3")[:, 0, 0].tolist() == [100, 300]
    assert calibrated(satcli, image, "reflectance", "--gain", 0.001, "--sun-elevation", 30) == pytest.approx(0.2)
    kelvin = calibrated(satcli, image, "kelvin", "--gain", 0.1, "--thermal-constants", "666.09,1282.71")
    assert kelvin == pytest.approx(1282.71 / np.log(66.609 + 1))
    assert "no scene of the Earth" in satcli("calibrate", image, "--to", "reflectance", "--gain", 1).err
    for options in (("--gain", "1,2,3"), ("--offset", 1), ("--gain", 0), ("--gain", 1, "--sun-elevation", 5)):
        satcli("calibrate", image, "--to", "radiance", *options, status=2)


def test_night_is_empty_and_the_model_is_kept(satcli):
    found = calibrated(satcli, SAMPLES / "disk.tif", "reflectance", "--gain", 1e-3, "--time", "2026-03-20T09:35:00Z")
    assert np.isfinite(found[550, 100:500]).all() and np.isnan(found[550, 560:]).all()
    assert library.open_scene("out.tif").model == library.open_scene(SAMPLES / "disk.tif").model


def test_landsats_fill_survives_a_step_that_needs_a_no_data_value(satcli, landsat9):
    satcli("rectify", landsat9[0], "-o", "map.tif")
    assert np.isnan(calibrated(satcli, "map.tif", "reflectance")).tolist() == [[True, False], [False, False]]


def test_named_bands_are_matched_by_name(satcli):
    with rasterio.open(write_tif("a.tif", np.full((4, 2, 2), 1000, "u2")), "r+") as file:
        file.descriptions = ("blue", "B1", "Red", "nir")
    assert calibrated(satcli, "a.tif", "radiance", *dimap2())[:, 0, 0] == pytest.approx(1000 / np.r_[10:14] + 1)


def test_the_suns_angle_is_allowed_for_once(satcli):
    library.calibrate(write_tif("a.tif", COUNTS), "factor.tif", to="reflectance", gain=1e-4, sun_elevation_deg=90)
    assert calibrated(satcli, "factor.tif", "reflectance", "--sun-elevation", 30)[0, 1] == pytest.approx(0.2)
    assert "already" in satcli("calibrate", "out.tif", "--to", "reflectance", "--sun-elevation", 30, status=2).err
