"""Which pixels of HDF and netCDF files are data, and GK-2A's level 1B."""

import h5py
import numpy as np
import pyproj
import pytest
from cf_files import write_netcdf3, write_netcdf4
from pyhdf.SD import SD, SDC
from raster_files import write_hdf4_sinusoidal
from support import read_tif, real

from satcli import open_scene
from satcli.io.rasters.formats import open_raster

NAN = np.nan
AMI = {
    "projection_type": "GEOS",
    "sub_longitude": np.radians(128.2),
    "cfac": 20425338.9,
    "lfac": -20425338.9,
    "coff": 300.5,
    "loff": 1900.5,
    "nominal_satellite_height": 42164000.0,
    "earth_equatorial_radius": 6378137.0,
    "earth_polar_radius": 6356752.3,
    "DN_to_Radiance_Gain": -0.02,
    "DN_to_Radiance_Offset": 161.5,
}


def first_row(file, dataset=None):
    raster = open_raster(file, dataset)
    return raster.read_floats(raster.info.window)[0].tolist()


def image(values, dtype, attributes):
    return {"image": (("row", "col"), np.array([values] * 2, dtype), attributes)}


@pytest.mark.parametrize("write", [write_netcdf3, write_netcdf4])
@pytest.mark.parametrize(
    ("dtype", "attributes", "stored", "expected"),
    [
        (
            "i2",
            {"valid_range": np.int16([0, 9]), "_FillValue": np.int16(-9)},
            [-9, -1, 0, 9, 10],
            [NAN, NAN, 0, 9, NAN],
        ),
        ("i2", {"valid_min": np.int16(1)}, [0, 1, 32767], [NAN, 1, 32767]),
        ("i1", {"valid_max": np.int8(5)}, [-128, 5, 6], [-128, 5, NAN]),
        ("f4", {"valid_range": np.float64([0, 0.1])}, [-1, 0.1, 0.2], [NAN, 0.1, NAN]),
        ("i2", {"_FillValue": np.int16(1), "missing_value": np.int16([2, 3])}, [1, 2, 3, 4], [NAN, NAN, NAN, 4]),
        ("f4", {"missing_value": -999.9}, [-999.9, 1], [NAN, 1]),
        ("i2", {"FillValue": np.int16(7)}, [7, 8], [NAN, 8]),
        ("i2", {"_Unsigned": "true", "valid_range": np.int16([0, -6])}, [5, -6, -5], [5, 65530, NAN]),
        ("i1", {"valid_range": np.int16([0, 255])}, [0, -1], [0, 255]),
        ("i2", {"valid_range": np.int16([0, 0])}, [0, 5], [0, 5]),
        ("i2", {"valid_range": np.int16([0, 9]), "scale_factor": 0.1}, [9, 10], [9, NAN]),
        (
            "i2",
            {"valid_range": np.float32([150, 350]), "scale_factor": 0.1},
            [1499, 1500, 3500, 3501],
            [NAN, 1500, 3500, NAN],
        ),
        ("i2", {"valid_max": 10.0, "scale_factor": -1.0}, [-11, -10, 99], [NAN, -10, 99]),
    ],
)
def test_invalid_values_read_as_no_data(tmp_path, write, dtype, attributes, stored, expected):
    assert first_row(write(tmp_path / "a.nc", image(stored, dtype, attributes))) == pytest.approx(expected, nan_ok=True)


def test_what_netcdf_left_unwritten_is_no_data(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("image", (2, 2), "f4", fillvalue=9.969209968386869e36)[:, 0] = 1
        file["plain"] = np.full((2, 2), 65535, "u2")
    assert first_row(tmp_path / "a.nc") == pytest.approx([1, NAN], nan_ok=True)
    assert first_row(tmp_path / "a.nc", "plain") == [65535, 65535]


def test_abis_pixels_with_no_value_are_no_data_but_saturated_ones_stay(tmp_path):
    meanings = "good_pixel_qf conditionally_usable_pixel_qf out_of_range_pixel_qf no_value_pixel_qf"
    variables = image([5, 6, 7, 8], "i2", {"_FillValue": np.int16(-1), "ancillary_variables": "DQF"})
    variables["DQF"] = image([0, 1, 2, 3], "i1", {"flag_values": [0, 1, 2, 3], "flag_meanings": meanings})["image"]
    assert first_row(write_netcdf4(tmp_path / "a.nc", variables)) == pytest.approx([5, 6, 7, NAN], nan_ok=True)


def edited_hdf4(folder, old="", new=""):
    file = SD(str(path := write_hdf4_sinusoidal(folder, (4, 2), "a")), SDC.WRITE)
    file.attr("StructMetadata.0").set(SDC.CHAR8, file.attributes()["StructMetadata.0"].replace(old, new))
    file.select("reflectance").setrange(2, 7)
    file.end()
    return path


def test_hdf4_has_a_valid_range_too(tmp_path):
    assert first_row(edited_hdf4(tmp_path)) == pytest.approx([NAN, 4, 7, NAN], nan_ok=True)


@pytest.mark.parametrize(("old", "new", "reason"), [("SNSOID", "LAMAZ", "GCTP_LAMAZ"), ("XDim=4", "XDim=8", "size")])
def test_an_hdf_eos_grid_that_is_not_placed_says_why(tmp_path, old, new, reason):
    assert reason in open_raster(edited_hdf4(tmp_path, old, new)).why_no_model


def test_an_hdf_eos_grid_keeps_its_central_meridian(tmp_path):
    model = open_scene(edited_hdf4(tmp_path, ",0,0,0,0,0,0,0,0,0,0,0,0", ",0,0,0,10030000,0,500,0,0,0,0,0,0")).model
    expected = pyproj.Proj(proj="sinu", R=6371007.181, lon_0=10.5, x_0=500)(11e6 + 250, 4e6 - 250, inverse=True)
    assert model.locate(0, 0) == pytest.approx(expected)


def test_the_cases_invalid_values_stay_out_of_a_map(satcli):
    satcli("rectify", real("cases/weather/faults/cf_valid_range.nc"), "--crs", "EPSG:4326", "--res", 0.5, "-o", "v.tif")
    assert 100 < read_tif("v.tif", masked=True).max() <= 160
    assert open_raster(real("cases/weather/faults/agri_like.h5")).info.nodata == 65535


def write_ami(folder, **changes):
    values = [8191, 0x4000 | 77, 0x8000, 0xC000 | 77]
    variables = {"image_pixel_values": image(values, "u2", {"number_of_valid_bits_per_pixel": np.uint8(13)})["image"]}
    return write_netcdf4(folder / "a.nc", variables, **AMI | changes)


def test_gk2a_level_1b_has_counts_radiance_and_a_view(tmp_path):
    scene = open_scene(write_ami(tmp_path))
    assert first_row(scene.raster_path) == pytest.approx([8191, 77, NAN, NAN], nan_ok=True)
    assert (scene.raster.info.bands[0].scale, scene.raster.info.bands[0].offset) == (-0.02, 161.5)
    height_m = 42164000 - 6378137
    view = pyproj.Proj(proj="geos", lon_0=128.2, h=height_m, a=6378137, b=6356752.3, sweep="y")
    x_deg, y_deg = np.degrees(np.array(view(127, 37.5)) / height_m)
    expected = (300.5 + x_deg * AMI["cfac"] / 65536 - 1, 1900.5 + y_deg * AMI["lfac"] / 65536 - 1)
    assert scene.model.project(127, 37.5) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "reason"), [({"projection_type": "LCC"}, "LCC"), ({"sub_longitude": 128.2}, "radians")]
)
def test_gk2a_navigation_of_another_kind_is_not_guessed(tmp_path, changes, reason):
    scene = open_scene(write_ami(tmp_path, **changes))
    assert scene.model is None
    assert reason in scene.raster.why_no_model


def test_the_gk2a_case():
    scene = open_scene(real("cases/weather/faults/ami_l1b_like.nc"))
    assert (scene.raster.info.nodata, scene.model.sweep, scene.model.step_rad) == (32768, "y", pytest.approx(700e-6))
    assert scene.model.project(128.2, 0) == pytest.approx((219.5, 219.5))
    assert scene.model.project(128.2, 30)[1] < 219
