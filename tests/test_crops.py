"""A crop or reduction is kept apart from the fitted correction, so that default grids and reports follow it."""

import numpy as np
import pytest
import rasterio
from support import SAMPLES, gdal_tool, korean_land, write_tif

DISK = SAMPLES / "disk.tif"


@pytest.mark.parametrize(("origin", "reduction"), [((200, 200), 1), ((450, 100), 1), ((200, 200), 2)])
def test_a_part_of_a_disk_maps_the_window_that_gdal_cuts(satcli, origin, reduction):
    cut = ["-srcwin", *origin, 400, 400, "-outsize", 400 // reduction, 400 // reduction, "-r", "average"]
    satcli("rectify", DISK, "-o", "whole.tif")
    gdal_tool("gdal_translate", *cut, "whole.tif", "expected.tif")
    gdal_tool("gdal_translate", *cut, "-of", "PNG", DISK, "part.png")
    options = ["--origin", "{},{}".format(*origin), "--reduction", reduction]
    assert satcli("init", "part.png", "--model-from", DISK, *options, "-o", "part.json").err == ""
    satcli("rectify", "part.json", "-o", "part.tif")
    with rasterio.open("part.tif") as found, rasterio.open("expected.tif") as expected:
        assert found.shape == expected.shape
        assert found.transform.almost_equals(expected.transform, 1e-3)
        both = (found.read_masks() > 0) & (expected.read_masks() > 0)
        assert both.sum() > 0.99 * (expected.read_masks() > 0).sum()
        assert np.abs(found.read()[both] - expected.read()[both].astype(float)).mean() < 0.1


def test_a_fine_map_keeps_its_pixel_size_through_landmarks(satcli):
    step, shift = 0.0008, np.array([10.0, -6.0])
    lon, lat = np.meshgrid(126.0 + step * (np.arange(1500) + 0.5), 35.4 - step * (np.arange(1500) + 0.5))
    pixels = korean_land(lon - step * shift[0], lat + step * shift[1]) + 50
    write_tif("map.tif", pixels.astype("u1"), (126.0, step, 0, 35.4, 0, -step), crs="EPSG:4326")
    report = satcli("register-landmarks", "map.tif", "-o", "placed.json", "--json").report
    assert report["reduction"] > 1
    assert report["shift_px"] == pytest.approx(shift, abs=1)
    changes = [report["parameters"][name]["change"] for name in ("col_offset_px", "row_offset_px")]
    assert changes == pytest.approx(report["shift_px"], abs=0.05)
    assert satcli("rectify", "placed.json", "-o", "out.tif", "--json").report["valid_fraction"] > 0.98
    with rasterio.open("out.tif") as file:
        assert file.res == pytest.approx((step, step))
