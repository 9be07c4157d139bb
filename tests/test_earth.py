import numpy as np
import pyproj
import pytest
from support import real

from satcli.arrays import Window
from satcli.earth.coastline import coastline
from satcli.earth.crs import projection
from satcli.earth.ellipsoid import WGS84
from satcli.earth.geoid import egm96
from satcli.earth.surface import Surface
from satcli.earth.terrain import Terrain
from satcli.io.rasters.dem import open_surface


def test_ellipsoid_agrees_with_proj_from_the_sea_floor_to_deep_space():
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-180, 180, 500), np.append(rng.uniform(-90, 90, 498), [90, -90])
    height = 10 ** rng.uniform(0, 9, 500) - 5000
    expected = np.array(
        pyproj.Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True).transform(lon, lat, height)
    )
    assert np.abs(WGS84.to_ecef(lon, lat, height) - expected).max() < 1e-5
    _, found_lat, found_height = WGS84.to_geodetic(expected)
    assert np.abs(found_lat - lat).max() < 1e-11
    assert np.abs(found_height - height).max() < 1e-5


def test_a_ray_meets_the_exact_height():
    target = WGS84.to_ecef(np.array([10.0]), 45.0, 8800.0)
    origin = WGS84.to_ecef(np.array([16.0]), 41.0, 7e5)
    assert np.abs(WGS84.intersect(origin, target - origin, 8800.0) - target).max() < 1e-4
    assert np.isnan(WGS84.intersect(origin, origin - target, 0.0)).all()


def test_geoid_has_published_values():
    # GDAL's value, and the Indian Ocean low.
    assert egm96().at(np.array([10.0, 78.75]), np.array([45.0, 4.75])) == pytest.approx([39.05, -107.0], abs=0.02)


def test_bundled_geoid_matches_the_source_grid():
    rng = np.random.default_rng(1)
    lon, lat = rng.uniform(-180, 179.7, 2000), rng.uniform(-90, 90, 2000)
    assert np.abs(egm96().at(lon, lat) - open_surface(real("pushbroom/geoid/*.gtx")).at(lon, lat)).max() < 0.006


def test_coast_keeps_the_land_on_its_left_and_has_no_cuts():
    coast = coastline()
    lon, lat, first = coast.lon_deg, coast.lat_deg, coast.start
    jeju = first[(np.abs(lon[first] - 126.55) < 0.45) & (np.abs(lat[first] - 33.38) < 0.22) & (coast.area_km2 > 1000)]
    area_km2 = np.sum(lon[jeju] * lat[jeju + 1] - lon[jeju + 1] * lat[jeju]) / 2 * 111.0**2 * np.cos(np.radians(33.4))
    assert area_km2 == pytest.approx(1833, rel=0.03)
    assert not ((np.abs(lon[first]) == 180) & (np.abs(lon[first + 1]) == 180)).any()


def terrain_of(cells):
    rows, cols = cells.shape
    grid = (0, 0.001, 0, 0.001 * rows, 0, -0.001)
    return Terrain(dem=Surface(cols, rows, projection("EPSG:4326"), grid, lambda window: cells[window.slices]))


def slanted(at, height):
    """Rays that move a cell east for each 100 m that they descend."""
    return np.broadcast_arrays(at[0] - height * 1e-5, at[1])


def test_a_ridge_hides_the_ground_behind_it():
    cells = np.zeros((5, 40))
    cells[:, 20] = 1000
    _, _, height = terrain_of(cells).intersect(slanted, np.array([[0.025, 0.035], [0.002, 0.002]]), np.inf)
    # The wall rises 1000 m between the centres at 0.0195 and 0.0205.
    assert height == pytest.approx([500, 0], abs=1e-3)


def test_voids_give_no_height_and_do_not_pull_their_neighbours():
    cells = np.full((6, 6), 100.0)
    cells[2, 2] = np.nan
    dem = terrain_of(cells).dem
    heights = dem.sample(np.array([2.2, 2.7, -0.4, -0.6]), np.array([2.1, 2.0, 0.0, 0.0]))
    np.testing.assert_allclose(heights, [np.nan, 100, 100, np.nan])
    assert dem.height_range(Window(0, 0, 6, 6)) == (100, 100)
