"""The same control points in each program's format. Each ``write_`` function takes a folder and returns the path."""

import json
from typing import NamedTuple

import h5py
import pyproj
from raster_files import pattern
from rasterio.control import GroundControlPoint
from support import gdal_tool, write_tif

IMAGE = "left.tif"
UTM = "EPSG:32734"


class Point(NamedTuple):
    """The first pixel's centre is (0, 0)."""

    id: str
    col: float
    row: float
    lon: float
    lat: float
    height: float

    @property
    def utm(self):
        return pyproj.Proj(UTM)(self.lon, self.lat)


POINTS = [
    Point("a", 0.0, 0.0, 18.5, -33.9, 12.5),
    Point("b", 40.25, 7.5, 18.6, -33.8, 340.0),
    Point("c", 11.0, 30.75, 18.4, -34.0, -3.0),
]


def _write(path, lines):
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return path


def write_csv(folder):
    lines = [f"{p.id},{IMAGE},{p.col},{p.row},{p.lon},{p.lat},{p.height}" for p in POINTS]
    return _write(folder / "points.csv", ["id,image,col,row,lon,lat,height", *lines])


def write_asp(folder):
    """Latitude comes first. The ground's sigmas are 2 m, and the pixel's 0.5."""
    lines = [f"{p.id} {p.lat} {p.lon} {p.height} 2 2 2 {IMAGE} {p.col} {p.row} 0.5 0.5" for p in POINTS]
    return _write(folder / "points.gcp", ["# id lat lon height sigmas image col row sigmas", *lines])


def write_opendronemap(folder):
    lines = [f"{p.utm[0]} {p.utm[1]} {p.height} {p.col} {p.row} {IMAGE} {p.id}" for p in POINTS]
    return _write(folder / "gcp_list.txt", ["WGS84 UTM 34S", *lines])


def write_envi(folder):
    """The first pixel's outer corner is (1, 1)."""
    header = [
        "; ENVI Ground Control Points File",
        "; projection info = {UTM, 34, South, WGS-84, units=Meters}",
        "; Map (x,y,elev), Image (x,y)",
    ]
    lines = [f"  {p.utm[0]}  {p.utm[1]}  {p.height}  {p.col + 1.5}  {p.row + 1.5}" for p in POINTS]
    return _write(folder / "points.pts", [*header, *lines])


def write_envi_for_several_images(folder):
    """Heights are above sea level in this form."""
    header = [
        "; ENVI Rigorous Orthorectification GCP File",
        "; projection info = {Geographic Lat/Lon, WGS-84, units=Degrees}",
        f"; FileName0={IMAGE}",
        "; ImageFile#, Map (x,y,elev), Image (x,y)",
    ]
    lines = [f"0 {p.lon} {p.lat} {p.height} {p.col + 1.5} {p.row + 1.5}" for p in POINTS]
    return _write(folder / "points.pts", [*header, *lines])


def write_qgis(folder, corner=(0, 0), pixel_size=1):
    """Places in the image are map coordinates, which for a raw one run right and up from its outer corner."""
    header = [f"#CRS: {pyproj.CRS(UTM).to_wkt()}", "mapX,mapY,sourceX,sourceY,enable,dX,dY,residual"]
    lines = []
    for p in POINTS:
        x = corner[0] + pixel_size * (p.col + 0.5)
        y = corner[1] - pixel_size * (p.row + 0.5)
        lines.append(f"{p.utm[0]},{p.utm[1]},{x},{y},1,0,0,0")
    disabled = "300000,6200000,5,-5,0,0,0,0"
    return _write(folder / "left.tif.points", [*header, *lines, disabled])


def write_geojson(folder):
    features = [
        {
            "type": "Feature",
            "properties": {"id": p.id, "filename": IMAGE, "ji": [p.col, p.row]},
            "geometry": {"type": "Point", "coordinates": [p.lon, p.lat, p.height]},
        }
        for p in POINTS
    ]
    return _write(folder / "points.geojson", [json.dumps({"type": "FeatureCollection", "features": features})])


def converted(table, path, *options, height="Z_POSSIBLE_NAMES=height"):
    """A CSV file as ogr2ogr turns it into points, whose coordinates are then in the geometry alone."""
    reading = ["X_POSSIBLE_NAMES=lon", "Y_POSSIBLE_NAMES=lat", height, "AUTODETECT_TYPE=YES"]
    if "KEEP_GEOM_COLUMNS=YES" not in options:
        reading.append("KEEP_GEOM_COLUMNS=NO")
    system = ["-s_srs" if "-t_srs" in options else "-a_srs", "EPSG:4326"] if "-a_srs" not in options else []
    gdal_tool("ogr2ogr", path, table, *(word for key in reading if key for word in ("-oo", key)), *system, *options)
    return path


def write_geopackage(folder):
    return converted(write_csv(folder), folder / "points.gpkg", "-t_srs", UTM)


def write_shapefile(folder):
    """Its points are flat, and their heights are an attribute."""
    return converted(write_csv(folder), folder / "points.shp", "-t_srs", UTM, height=None)


def write_workbook(folder, suffix=".xlsx"):
    gdal_tool("ogr2ogr", path := folder / f"points{suffix}", write_csv(folder), "-oo", "AUTODETECT_TYPE=YES")
    return path


def write_hdf5(folder):
    with h5py.File(folder / "points.h5", "w") as file:
        file.update(zip(Point._fields, map(list, zip(*POINTS, strict=True)), strict=True))
    return folder / "points.h5"


def write_embedded(folder):
    """A TIFF's own points, which count from the first pixel's outer corner."""
    gcps = [GroundControlPoint(p.row + 0.5, p.col + 0.5, *p.utm, p.height) for p in POINTS]
    return write_tif(folder / IMAGE, pattern((48, 32)), gcps=gcps, crs=UTM)
