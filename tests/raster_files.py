"""Made-up georeferenced rasters.

Each ``write_`` function takes a folder, a size as (cols, rows) and a name, writes ``pattern(size)``, and returns the
path. The ``locate_`` function after it gives the longitude and latitude of pixels, from the first one's centre.
"""

import h5py
import numpy as np
import pyproj
from cf_files import grid, write_netcdf3
from pyhdf.SD import SD, SDC
from support import write_tif
from xrit_files import segment

MODIS_RADIUS_M = 6371007.181
ABI_HEIGHT_M = 35786023.0
CGMS_HEIGHT_M = 35785831.0
CGMS_FACTOR = 10233137


def pattern(size, bands=1):
    """Bytes as (bands, rows, cols), which change under any shift, flip or exchange of bands."""
    band, row, col = np.ogrid[:bands, : size[1], : size[0]]
    return (1 + (3 * col + 7 * row + 50 * band) % 251).astype("u1")


def write_geotiff(folder, size, name):
    return write_tif(folder / f"{name}.tif", pattern(size), (300000, 30, 0, 4000000, 0, -20), crs="EPSG:32652")


def locate_geotiff(col, row):
    return pyproj.Proj("EPSG:32652")(300015 + 30 * col, 3999990 - 20 * row, inverse=True)


def write_landsat(folder, size, name):
    write_geotiff(folder, size, f"{name}_B4")
    lines = [
        "GROUP = LANDSAT_METADATA_FILE",
        f'FILE_NAME_BAND_4 = "{name}_B4.tif"',
        "END_GROUP = LANDSAT_METADATA_FILE",
    ]
    (mtl := folder / f"{name}_MTL.txt").write_text("\n".join(lines))
    return mtl


def _write_eos_grid(path, size, projection, corner, step):
    west, north = corner
    structure = f"""GROUP=GridStructure
        GROUP=GRID_1
            XDim={size[0]}
            YDim={size[1]}
            UpperLeftPointMtrs=({west},{north})
            LowerRightMtrs=({step(west, size[0])},{step(north, -size[1])})
            Projection={projection}
            ProjParams=({MODIS_RADIUS_M},0,0,0,0,0,0,0,0,0,0,0,0)
            DataFieldName="reflectance"
        END_GROUP=GRID_1
    END_GROUP=GridStructure
    """
    file = SD(str(path), SDC.WRITE | SDC.CREATE)
    file.attr("StructMetadata.0").set(SDC.CHAR8, structure)
    array = file.create("reflectance", SDC.INT16, size[::-1])
    array.setfillvalue(-28672)
    array.setcal(0.5, 0, 10, 0, SDC.INT16)  # the value is 0.5 × (stored - 10)
    array[:] = pattern(size)[0].astype("i2")
    array.endaccess()
    file.end()
    return path


def write_hdf4_sinusoidal(folder, size, name):
    def edge(metres, pixels):
        return metres + 500 * pixels

    return _write_eos_grid(folder / f"{name}.hdf", size, "GCTP_SNSOID", (11e6, 4e6), edge)


def locate_hdf4_sinusoidal(col, row):
    lat_rad = (4e6 - 250 - 500 * row) / MODIS_RADIUS_M
    return np.degrees((11e6 + 250 + 500 * col) / MODIS_RADIUS_M / np.cos(lat_rad)), np.degrees(lat_rad)


def write_hdf4_geographic(folder, size, name):
    """Pixels of one minute from 70° 30′ W, 10° 15′ S. Corners are packed as DDDMMMSSS."""

    def edge(packed, pixels):
        degrees, minutes = divmod(abs(packed) // 1000, 1000)
        total_minutes = np.sign(packed) * (60 * degrees + minutes) + pixels
        degrees, minutes = divmod(abs(total_minutes), 60)
        return np.sign(total_minutes) * (degrees * 1_000_000 + minutes * 1000)

    return _write_eos_grid(folder / f"{name}.hdf", size, "GCTP_GEO", (-70_030_000, -10_015_000), edge)


def locate_hdf4_geographic(col, row):
    return -70.5 + (col + 0.5) / 60, -10.25 - (row + 0.5) / 60


def _attach_axis(image, axis, name, values, **attributes):
    scale = image.file.create_dataset(name, data=values)
    scale.make_scale(name)
    scale.attrs.update(attributes)
    image.dims[axis].attach_scale(scale)


def write_cf_grid(folder, size, name):
    """Big-endian values on a grid of longitude and latitude whose first row is the southernmost."""
    with h5py.File(folder / f"{name}.nc", "w") as file:
        image = file.create_dataset("temperature", data=pattern(size)[0].astype(">i2"))
        image.attrs.update(scale_factor=0.5, add_offset=10.0, _FillValue=np.int16(-28672))
        _attach_axis(image, 0, "lat", 33 + 0.01 * np.arange(size[1]), units="degrees_north")
        _attach_axis(image, 1, "lon", 126 + 0.02 * np.arange(size[0]), units="degrees_east")
    return folder / f"{name}.nc"


def locate_cf_grid(col, row):
    return 126 + 0.02 * col, 33 + 0.01 * row


def write_classic_netcdf(folder, size, name):
    """The grid of ``write_geotiff``, in kilometres and stored from the south."""
    x, y = 300.015 + 0.03 * np.arange(size[0]), 3999.99 - 0.02 * np.arange(size[1])
    mapping = {"crs_wkt": pyproj.CRS("EPSG:32652").to_wkt("WKT1_GDAL")}
    return write_netcdf3(
        folder / f"{name}.nc", grid(pattern(size)[0, ::-1].astype("i2"), x, y[::-1], mapping, units="km")
    )


def write_abi(folder, size, name):
    """GOES-R's fixed grid: packed scan angles in radians, swept about x."""
    with h5py.File(folder / f"{name}.nc", "w") as file:
        image = file.create_dataset("Rad", data=pattern(size)[0].astype("i2"))
        image.attrs.update(grid_mapping="goes_imager_projection", _Unsigned="true", _FillValue=np.int16(-1))
        file["DQF"] = np.zeros(size[::-1], "i1")
        _attach_axis(image, 0, "y", np.arange(size[1], dtype="i2"), units="rad", scale_factor=-56e-6, add_offset=0.09)
        _attach_axis(image, 1, "x", np.arange(size[0], dtype="i2"), units="rad", scale_factor=56e-6, add_offset=-0.05)
        file.create_dataset("goes_imager_projection", data=0).attrs.update(
            grid_mapping_name="geostationary",
            longitude_of_projection_origin=-75.0,
            perspective_point_height=ABI_HEIGHT_M,
            semi_major_axis=6378137.0,
            semi_minor_axis=6356752.31414,
            sweep_angle_axis="x",
        )
    return folder / f"{name}.nc"


def locate_abi(col, row):
    view = pyproj.Proj(proj="geos", lon_0=-75, h=ABI_HEIGHT_M, ellps="GRS80", sweep="x")
    return view(ABI_HEIGHT_M * (-0.05 + 56e-6 * col), ABI_HEIGHT_M * (0.09 - 56e-6 * row), inverse=True)


def write_xrit(folder, size, name, eumetsat=False):
    """A folder of two segments of 10-bit pixels, so the rows must be even."""
    (folder / name).mkdir()
    for number, pixels in enumerate(np.split(pattern(size)[0].astype(int), 2), start=1):
        data = segment(pixels, number, 10, (CGMS_FACTOR, CGMS_FACTOR, -200, 800), eumetsat)
        (folder / name / f"segment{number}").write_bytes(data)
    return folder / name


def locate_xrit(col, row):
    """CGMS counts from 1, with column = COFF + degrees east × CFAC / 2¹⁶, and lines likewise southwards."""
    step_m = CGMS_HEIGHT_M * np.radians(2**16 / CGMS_FACTOR)
    view = pyproj.Proj(proj="geos", lon_0=128.2, h=CGMS_HEIGHT_M, a=6378169.0, b=6356583.8, sweep="y")
    return view(step_m * (col + 1 + 200), -step_m * (row + 1 - 800), inverse=True)
