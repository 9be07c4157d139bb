"""Made-up swaths whose scans overlap, and the measure of a swath's map."""

import h5py
import numpy as np
import pyproj
import rasterio
from scipy import ndimage
from scipy.spatial.transform import Rotation
from support import map_coordinates, write_tif

import satcli

RADIUS_KM, HEIGHT_KM = 6371.0, 830.0


def positions(cols, rows, scan_rows=16, pixel_km=0.75, half_deg=50.0, start_deg=10.0, node_deg=175.0, first_row=0):
    """(lon, lat) of a scanner on a sphere, from that far round a polar orbit. The Earth turns beneath it."""
    row = first_row + np.arange(rows)[:, None]
    orbit = np.radians(start_deg) + row // scan_rows * scan_rows * pixel_km / RADIUS_KM
    ahead = (row % scan_rows - (scan_rows - 1) / 2) * pixel_km / HEIGHT_KM
    aside = np.radians(np.linspace(-half_deg, half_deg, cols))
    up = -np.cos(aside) * np.cos(ahead)
    reach = (RADIUS_KM + HEIGHT_KM) * -up - np.sqrt(RADIUS_KM**2 - (RADIUS_KM + HEIGHT_KM) ** 2 * (1 - up**2))
    out, along = RADIUS_KM + HEIGHT_KM + reach * up, reach * np.sin(ahead)
    place = [
        out * np.cos(orbit) - along * np.sin(orbit),
        out * np.sin(orbit) + along * np.cos(orbit),
        reach * np.sin(aside) * np.cos(ahead),
    ]
    x, y, z = np.tensordot(Rotation.from_euler("x", 98.7, degrees=True).as_matrix(), place, 1)
    lon = np.degrees(np.arctan2(y, x) - 0.07 * orbit) + node_deg
    return ((lon + 180) % 360 - 180).astype("f4"), np.degrees(np.arcsin(z / RADIUS_KM)).astype("f4")


def write_swath(path, values, lon, lat, **attributes):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        file.create_dataset("image", data=values).attrs["coordinates"] = np.bytes_("lon lat")
        for name, array, unit in (("lon", lon, "degrees_east"), ("lat", lat, "degrees_north")):
            file.create_dataset(name, data=array).attrs.update(units=np.bytes_(unit), _FillValue=np.float32(-999))
    return path


def map_errors_px(file, dataset, lon, lat, pixel_m, **options):
    """Map each pixel's own equal-area coordinates, and compare with the cells'. Returns the errors and the share of holes."""
    middle = np.unravel_index(np.flatnonzero(np.isfinite(lon))[np.isfinite(lon).sum() // 2], lon.shape)
    crs = f"+proj=laea +lon_0={lon[middle]:.1f} +lat_0={lat[middle]:.1f} +datum=WGS84"
    own = np.array(pyproj.Proj(crs)(lon, lat))
    write_tif("own.tif", np.where(np.isfinite(own), own, np.nan))
    scene = satcli.init("own.tif", model_from=satcli.open_scene(file, dataset=dataset))
    satcli.rectify(scene, "map.tif", crs=crs, res=pixel_m, co={"COMPRESS": "NONE"}, overwrite=True, **options)
    with rasterio.open("map.tif") as mapped:
        errors = np.hypot(*(mapped.read() - map_coordinates("map.tif"))) / pixel_m
        col, row = ~mapped.transform * own[:, np.isfinite(own).all(axis=0)]
    # The inside is where the pixels themselves fall, closed over the gaps between them, less its rim.
    inside = np.zeros(np.add(errors.shape, 20), bool)
    inside[(row + 10).astype(int).clip(0, len(inside) - 1), (col + 10).astype(int).clip(0, inside.shape[1] - 1)] = True
    inside = ndimage.minimum_filter(ndimage.maximum_filter(inside, 7), 11)[10:-10, 10:-10]
    return errors[inside & np.isfinite(errors)], np.isnan(errors[inside]).mean()
