"""A crop or reduction is kept apart from the fitted correction, so that default grids and reports follow it."""

import numpy as np
import pytest
import rasterio
from support import SAMPLES, columns_of, gdal_tool, land, write_tif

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
    pixels = land(lon - step * shift[0], lat + step * shift[1]) + 50
    write_tif("map.tif", pixels.astype("u1"), (126.0, step, 0, 35.4, 0, -step), crs="EPSG:4326")
    report = satcli("register-landmarks", "map.tif", "-o", "placed.json", "--json").report
    assert report["reduction"] > 1
    assert report["shift_px"] == pytest.approx(shift, abs=1)
    changes = [report["parameters"][name]["change"] for name in ("col_offset_px", "row_offset_px")]
    assert changes == pytest.approx(report["shift_px"], abs=0.05)
    assert satcli("rectify", "placed.json", "-o", "out.tif", "--json").report["valid_fraction"] > 0.98
    with rasterio.open("out.tif") as file:
        assert file.res == pytest.approx((step, step))


def test_a_preset_on_a_reduced_disk_places_it_as_the_full_one(satcli):
    gdal_tool("gdal_translate", "-outsize", "50%", "50%", "-of", "PNG", DISK, "half.png")
    satcli("init", "half.png", "--sensor", "gk2a", "-o", "implied.json")
    satcli("init", "half.png", "--sensor", "gk2a", "--reduction", 2, "-o", "stated.json")
    implied, stated = (
        satcli("locate", f"{name}.json", stdin="col,row\n200,150\n").out for name in ("implied", "stated")
    )
    assert columns_of(stated, "lon", "lat") == pytest.approx(columns_of(implied, "lon", "lat"), abs=1e-7)


def test_a_part_does_not_tell_a_preset_its_centre(satcli):
    gdal_tool("gdal_translate", "-srcwin", 200, 200, 400, 400, "-of", "PNG", DISK, "part.png")
    assert "--centre-col" in satcli("init", "part.png", "--sensor", "gk2a", "--origin", "200,200", status=2).err
    assert "reaches beyond" in satcli("init", "part.png", "--model-from", DISK, "--origin", "900,200").err


def test_a_cropped_map_is_written_with_its_own_corner(satcli):
    write_tif("map.tif", np.ones((90, 90), "u1"), (9, 0.1, 0, 45, 0, -0.1), crs="EPSG:4326")
    write_tif("part.tif", np.ones((40, 40), "u1"))
    satcli("init", "part.tif", "--model-from", "map.tif", "--origin", "10,20", "-o", "part.json")
    satcli("destripe", "part.json", "-o", "clean.tif")
    with rasterio.open("clean.tif") as file:
        assert file.transform.to_gdal() == pytest.approx((10, 0.1, 0, 43, 0, -0.1))
