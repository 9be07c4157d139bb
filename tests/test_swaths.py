"""Scenes that are placed by arrays of latitude and longitude."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pyproj
import pytest
import rasterio
from pyhdf.SD import SD, SDC
from scipy.io import netcdf_file
from support import gdal_tool, land, read_tif, real, write_tif
from swaths import map_errors_px, positions, write_swath

import satcli as library

FILES = "cases/weather/files/swath/"
REAL = {
    "MODIS": ("hdf/modis_terra_l2p_sst.nc", "sea_surface_temperature", 1000),
    "VIIRS": (FILES + "SS_VIIRS*", "brightness_temperature_11um", 1000),
    "AMSR2": (FILES + "SS_AMSR2*", "sea_surface_temperature", 10_000),
}
SMALL = {"cols": 301, "rows": 200, "scan_rows": 10, "pixel_km": 5.0}


def check(name, errors_px, holes):
    median, most = np.percentile(errors_px, [50, 99])
    print(f"{name}: median {median:.4f} px, 99 % {most:.4f} px, worst {errors_px.max():.2f} px, holes {holes:.3%}")
    assert (median < 0.03, most < 0.1, holes < 0.001) == (True, True, True)


def small(lon=None, lat=None, **more):
    own = positions(**SMALL)
    values = np.random.default_rng(0).normal(280, 5, own[0].shape).astype("f4")
    return write_swath("a.nc", values, own[0] if lon is None else lon, own[1] if lat is None else lat, **more)


def apart_m(first, second):
    return pyproj.Geod(ellps="WGS84").inv(*first, *second)[2]


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_real_swaths_are_mapped_exactly_and_whole(satcli, name):
    pattern, dataset, pixel_m = REAL[name]
    with h5py.File(real(pattern)) as file:
        lon, lat = (np.where(np.abs(file[key][:]) <= 360, file[key][:], np.nan) for key in ("lon", "lat"))
    check(name, *map_errors_px(real(pattern), dataset, lon, lat, pixel_m))
    row, col = np.indices(lon.shape)[:, ::7, ::7]
    located = library.open_scene(real(pattern), dataset=dataset).model.locate(col, row)
    assert np.array_equal(np.isnan(located[0]), np.isnan(lon[row, col]))
    assert np.nanmax(apart_m(located, (lon[row, col], lat[row, col]))) < 2
    for command in ("rectify", "quicklook", "info"):
        assert satcli(command, real(pattern), "--dataset", dataset, "--json").report["warnings"] == []


@pytest.mark.parametrize("start_deg", [-5, 85], ids=["across 180", "over the pole"])
def test_overlapping_scans_anywhere(satcli, start_deg):
    lon, lat = positions(**SMALL, start_deg=start_deg)
    lon[95:125, 40:90] = lat[95:125, 40:90] = np.nan
    check(
        "made up",
        *map_errors_px(small(np.nan_to_num(lon, nan=-999), np.nan_to_num(lat, nan=-999)), None, lon, lat, 6000),
    )
    assert satcli("rectify", "a.nc", "--json").report["valid_fraction"] > 0.3


@pytest.mark.parametrize("scan_rows", [1, 10])
def test_rows_that_were_left_out_are_a_gap_and_do_not_coarsen_the_map(satcli, scan_rows):
    lon, lat = positions(**SMALL | {"scan_rows": scan_rows})
    kept = np.r_[0:80, 120:200]
    model = library.open_scene(write_swath("a.nc", np.ones((160, 301), "f4"), lon[kept], lat[kept])).model
    assert np.isnan(model.project(lon[88:112], lat[88:112])).all()
    errors_m = apart_m(model.locate(*model.project(lon[kept], lat[kept])), (lon[kept], lat[kept]))
    # Where two scans all but coincide, the sliver between them is good to a tenth of a pixel of 7 km.
    assert (np.percentile(errors_m, 99.9) < 50, errors_m.max() < 700) == (True, True)
    satcli("rectify", "a.nc", "-o", "a.tif")
    with rasterio.open("a.tif") as mapped:
        assert mapped.res[0] == pytest.approx(5000, rel=0.05)


def test_longitudes_outside_their_own_valid_range_draw_a_warning(satcli):
    with h5py.File(small(lon=positions(**SMALL)[0] % 360), "r+") as file:
        file["lon"].attrs["valid_range"] = np.float32([-180, 180])
    assert "no valid longitude" in satcli("rectify", "a.nc", "--json").report["warnings"][0]


def test_scans_may_run_down_the_columns(satcli):
    lon, lat = (each.T for each in positions(**SMALL))
    check("transposed", *map_errors_px(write_swath("a.nc", lon, lon, lat), None, lon, lat, 6000))


def test_each_group_has_its_own_positions_in_their_own_unit(satcli):
    places = [positions(**SMALL, node_deg=node_deg) for node_deg in (10, 13)]
    with h5py.File("a.h5", "w") as file:
        for group, (lon, lat) in zip("ab", places, strict=True):
            file[f"{group}/Data/image"] = lon
            for name, array in (("Longitude", lon), ("Latitude", lat)):
                file.create_dataset(f"{group}/Geo/{name}", data=np.radians(array)).attrs["units"] = "radians"
        file["image"] = lon
    located = library.open_scene("a.h5", dataset="b/Data/image").model.locate(10, 20)
    assert apart_m(located, (lon[20, 10], lat[20, 10])) < 2
    assert "both a/Geo" in satcli("rectify", "a.h5", "--dataset", "/image", status=3).err


def test_classic_netcdf_turns_its_positions_over_with_its_pixels(satcli):
    lon, lat = positions(**SMALL)
    with netcdf_file("a.nc", "w") as file:
        file.createDimension("y", 200), file.createDimension("x", 301)
        for name, array in (("lon", lon), ("lat", lat), ("image", lat)):
            file.createVariable(name, "f4", ("y", "x"))[:] = array
    scene = library.open_scene("a.nc", dataset="image")
    assert scene.model.locate(10, 20)[1] == pytest.approx(scene.read()[0, 20, 10], abs=1e-4)


def test_a_whole_orbit_is_found_at_both_ends(satcli):
    lon, lat = positions(101, 2060, 1, 20.0)
    model = library.open_scene(write_swath("a.nc", np.ones(lon.shape, "f4"), lon, lat)).model
    row, col = np.indices(lon.shape)[:, ::13, ::9]
    assert (
        np.max(apart_m(model.locate(*model.project(lon[row, col], lat[row, col])), (lon[row, col], lat[row, col])))
        < 100
    )
    assert satcli("rectify", "a.nc", "--json").report["crs"] == "EPSG:4326"


def test_arrays_and_a_projection_give_one_map(satcli):
    file = real(FILES + "toa*")
    write_tif("own.tif", np.indices((160, 256), "f4"))
    maps = []
    for kind in ("map", "swath"):
        scene = library.init("own.tif", model_from=library.open_scene(file, model=kind))
        maps.append(library.rectify(scene, crs=4326, res=0.2, bounds=(-60, 35, 10, 70)).read())
    print(f"stereographic: {np.abs(maps[0] - maps[1]).max():.4f} px at worst")
    assert np.abs(maps[0] - maps[1]).max() < 0.02
    assert np.mean(maps[0].mask != maps[1].mask) < 0.001


def test_a_sidecar_points_to_the_arrays_and_notices_when_they_change(satcli):
    Path("here").mkdir()
    satcli("destripe", shutil.move(small(), "here"), "-o", "here/out/b.tif")
    shutil.move("here", "there")
    assert json.loads(Path("there/out/b.tif.json").read_text())["model"]["file"] == "../a.nc"
    maps = [library.rectify(path).read() for path in ("there/a.nc", "there/out/b.tif")]
    assert np.ma.allclose(*maps)
    shutil.move(small(lon=positions(**SMALL, node_deg=20)[0]), "there/a.nc")
    assert "has changed" in satcli("rectify", "there/out/b.tif", status=3).err
    Path("there/a.nc").unlink()
    assert "is missing" in satcli("rectify", "there/out/b.tif", status=3).err


def test_hdf_eos_tie_points_follow_their_dimension_map(satcli):
    lon, lat = positions(1354, 60, 10, 1.0, 55)
    file = SD("a.hdf", SDC.WRITE | SDC.CREATE)
    for name, array, axes in (
        ("Longitude", lon[2::5, 2::5], "tu"),
        ("Latitude", lat[2::5, 2::5], "tu"),
        ("EV", lon, "rc"),
    ):
        made = file.create(name, SDC.FLOAT32, array.shape)
        made[:] = np.ascontiguousarray(array)
        for index, axis in enumerate(axes):
            made.dim(index).setname(f"{axis}:Swath")
    maps = (f'GeoDimension="{a}"\nDataDimension="{b}"\nOffset=2\nIncrement=5\n' for a, b in ("tr", "uc"))
    setattr(file, "StructMetadata.0", 'SwathName="Swath"\n' + "".join(maps))
    file.end()
    scene = library.open_scene("a.hdf", dataset="EV")
    row, col = np.indices(lon.shape)
    assert (scene.opening_warnings, np.percentile(apart_m(scene.model.locate(col, row), (lon, lat)), 99) < 150) == (
        (),
        True,
    )
    assert np.nanpercentile(apart_m(scene.model.locate(*scene.model.project(lon, lat)), (lon, lat)), 99) < 20


def test_tie_points_that_a_file_does_not_explain_draw_a_warning(satcli):
    lon, lat = positions(**SMALL)
    assert "step by (4, 1)" in satcli("info", small(lon[:, ::4], lat[:, ::4]), "--json").report["warnings"][0]
    assert (
        np.max(apart_m(library.open_scene("a.nc").model.locate(150, np.arange(200)), (lon[:, 150], lat[:, 150]))) < 30
    )


@pytest.mark.parametrize("convention", [{}, {"GEOREFERENCING_CONVENTION": "PIXEL_CENTER"}])
def test_gdals_geolocation_metadata_means_what_it_does_to_gdal(satcli, convention):
    write_tif("geo.tif", np.array(positions(60, 40, 1, 20.0, 30, node_deg=20)))
    with rasterio.open(write_tif("a.tif", np.ones((80, 120), "u1")), "r+") as file:
        keys = {
            "X_DATASET": "geo.tif",
            "Y_DATASET": "geo.tif",
            "X_BAND": 1,
            "Y_BAND": 2,
            "SRS": pyproj.CRS(4326).to_wkt(),
        }
        file.update_tags(
            ns="GEOLOCATION", PIXEL_OFFSET=0, LINE_OFFSET=0, PIXEL_STEP=2, LINE_STEP=2, **keys, **convention
        )
    theirs = [float(word) for word in gdal_tool("gdaltransform", "-geoloc", "a.tif", stdin="30.5 21.5\n").split()[:2]]
    assert apart_m(library.open_scene("a.tif").model.locate(30, 21), theirs) < 30


@pytest.mark.parametrize("fault", ["wrong shape", "all fill", "swapped", "swapped within range"])
def test_faulty_arrays_are_refused_with_the_cause(satcli, fault):
    lon, lat = positions(**SMALL, node_deg=60 if "range" in fault else 175)
    arrays = {"wrong shape": (lon[:-1, :-3], lat[:-1, :-3]), "all fill": (0 * lon - 999, 0 * lat - 999)}.get(
        fault, (lat, lon)
    )
    extent = {"geospatial_lat_min": lat.min(), "geospatial_lat_max": lat.max()} if "range" in fault else {}
    assert fault.partition(" within")[0] in satcli("rectify", small(*arrays, **extent), status=3).err


@pytest.mark.slow
def test_landmarks_find_a_swaths_shift(satcli):
    lon, lat = positions(700, 480, 10, 2.0, 40, start_deg=32, node_deg=137)
    shown = land(lon.astype(float), lat.astype(float))[3:-7, 2:-8] + np.random.default_rng(0).normal(0, 3, (470, 690))
    write_swath("a.nc", shown.astype("f4"), lon[:-10, :-10], lat[:-10, :-10])
    report = satcli("register-landmarks", "a.nc", "-o", "b.json", "--json").report
    print(f"swath: shift {report['shift_px']}")
    assert report["shift_px"][0] == pytest.approx(-2, abs=0.15)
    satcli("rectify", "b.json", "-o", "b.tif")
    assert np.isfinite(read_tif("b.tif")).mean() > 0.4
