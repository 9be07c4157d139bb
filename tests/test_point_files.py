"""Points as spreadsheets, GIS programs and satcli itself save them. The same points as plain CSV give the answer."""

import datetime
import json
import os
import shutil
import sys
import threading
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pyproj
import pytest
from control_files import converted
from example_models import rpc
from support import SAMPLES, as_csv, columns_of, gdal_tool, real, rows_of, write_sidecar

from satcli.earth.geoid import egm96
from satcli.io.rasters.binding import binding
from satcli.scene.sidecar import model_to_plain

LEFT, RIGHT, CHECK = SAMPLES / "left.json", SAMPLES / "right.json", SAMPLES / "check.csv"
UTM = "EPSG:32652"
COL, ROW, HEIGHT = np.array([[100, 1900, 1000, 150, 1850], [120, 90, 1000, 1880, 1900], [100, 250.5, 300, 420, 900]])
LON, LAT = rpc().locate(COL, ROW, HEIGHT)
X, Y = pyproj.Proj(UTM)(LON, LAT)
IDS = ["a", "b", "c", "대전", "e"]
KEEP = ("-oo", "KEEP_GEOM_COLUMNS=YES")


@pytest.fixture(autouse=True)
def scene(satcli):
    write_sidecar("s.json", model_to_plain(rpc()))


def table(name="p.csv", **changes):
    """Control that lies 3 columns right of and 2 rows above where the model puts it."""
    columns = {"id": IDS, "col": COL + 3, "row": ROW - 2, "lon": LON, "lat": LAT, "height": HEIGHT} | changes
    Path(name).write_text(as_csv(**{key: values for key, values in columns.items() if values is not None}), "utf-8")
    return Path(name)


def typed_rows(path):
    def typed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    return [[typed(cell) for cell in line.split(",")] for line in Path(path).read_text("utf-8").splitlines()]


def workbook(name="p.xlsx", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return Path(name)


def untidy_workbook(source):
    header, first, *rest = ([None, *row] for row in typed_rows(source))
    first = [str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in first]
    rows = [["Survey of May"], [], header, first, [], ["# by GPS"], *rest]
    return workbook(Notes=[["Read me"]], Empty=[], Points=rows)


FORMATS = {
    "workbook": lambda source: workbook(Points=typed_rows(source)),
    "untidy workbook": untidy_workbook,
    "workbook by another name": lambda source: workbook(Points=typed_rows(source)).rename("p.xls"),
    "GeoJSON": lambda source: converted(source, Path("p.geojson")),
    "GeoJSON of RFC 7946": lambda source: converted(source, Path("p.geojson"), "-lco", "RFC7946=YES"),
    "flat GeoJSON": lambda source: converted(source, Path("p.geojson"), *KEEP, height=None),
    "GeoJSON in UTM": lambda source: converted(source, Path("p.geojson"), *KEEP, "-t_srs", UTM, height=None),
    "GeoPackage": lambda source: converted(source, Path("p.gpkg"), *KEEP),
    "GeoPackage with northing first": lambda source: converted(source, Path("p.gpkg"), "-t_srs", "EPSG:5186"),
    "GeoPackage with z of 0": lambda source: converted(source, Path("p.gpkg"), "-dim", "XYZ", height=None),
    "GeoPackage with measures": lambda source: converted(source, Path("p.gpkg"), "-dim", "XYZM"),
    "Shapefile": lambda source: converted(source, Path("p.shp"), "-t_srs", UTM, "-lco", "ENCODING=UTF-8"),
    "Shapefile of multipoints": lambda source: converted(
        source, Path("p.shp"), "-nlt", "MULTIPOINTZ", "-lco", "ENCODING=CP949"
    ),
}


def assert_projects(satcli, *options, warning="", abs_px=0.02, **more):
    """RFC 7946's seven decimals are a centimetre, which is a hundredth of a pixel."""
    result = satcli("project", "s.json", *options, **more)
    assert columns_of(result.out, "col", "row") == pytest.approx(np.array([COL, ROW]), abs=abs_px)
    assert warning in result.err if warning else not result.err
    return result


def assert_adjusts(satcli, *options):
    satcli("bundle-adjust", "s.json", "--gcps", *options, "--strict", "-o", "fit.json")
    found = satcli("project", "fit.json", stdin=as_csv(lon=LON, lat=LAT, height=HEIGHT)).out
    assert columns_of(found, "col", "row") == pytest.approx(np.array([COL + 3, ROW - 2]), abs=0.02)


@pytest.mark.parametrize("case", FORMATS)
def test_each_format_serves_each_command(satcli, case):
    file = FORMATS[case](table())
    assert [row["id"] for row in rows_of(assert_projects(satcli, "--points", file).out)] == IDS
    assert_adjusts(satcli, file)
    located = satcli("locate", "s.json", "--points", file, "--strict").out
    expected = np.array(rpc().locate(COL + 3, ROW - 2, HEIGHT))
    assert columns_of(located, "lon", "lat") == pytest.approx(expected, abs=1e-8)
    if file.suffix != ".shp":
        assert_projects(satcli, stdin=file.read_bytes())


@pytest.mark.parametrize("case", ["workbook", "GeoJSON in UTM", "GeoPackage", "Shapefile"])
@pytest.mark.slow
def test_ties_and_check_points_come_in_any_format(satcli, case):
    def reports(file):
        adjust = ["bundle-adjust", LEFT, RIGHT, "--gcps", SAMPLES / "control.csv", "--ties", file, "--check", file]
        adjusted = json.loads(satcli(*adjust, "--json").out.splitlines()[0])["report"]
        intersected = satcli("intersect", LEFT, RIGHT, "--points", file, "--json").report
        return [adjusted["rms_px"], adjusted["check"]["rmse_m"], intersected["check"]["rmse_m"]]

    assert reports(FORMATS[case](CHECK)) == pytest.approx(reports(CHECK), abs=1e-3)


@pytest.mark.parametrize("suffix", [".csv", ".geojson", ".h5"])
@pytest.mark.parametrize("crs", [(), ("--crs", UTM), ("--crs", UTM + "+5773"), ("--crs", "EPSG:4162")])
def test_satcli_reads_its_own_outputs(satcli, suffix, crs):
    ids = ["007", "=1+1", "'=2", "대전", "# 5"]
    pixels = as_csv(col=COL, row=ROW, height=HEIGHT, id=["007", "=1+1", "''=2", "대전", "# 5"])
    satcli("locate", "s.json", *crs, "-o", "own" + suffix, stdin=pixels)
    for options in {(), crs}:
        assert_projects(satcli, "--points", "own" + suffix, *options)
        satcli("project", "s.json", "--points", "own" + suffix, *options, "-o", "again.geojson")
        assert [f["properties"]["id"] for f in json.loads(Path("again.geojson").read_text())["features"]] == ids
        gcp_crs = ["--gcp-crs", crs[1]] if options else []
        report = satcli("bundle-adjust", "s.json", "--gcps", "own" + suffix, *gcp_crs, "--strict", "--json").report
        assert report["rms_px"] < 0.02


@pytest.mark.parametrize("suffix", [".geojson", ".h5"])
@pytest.mark.parametrize("rows", ["", "0,0\n", "0,0\n500,300\n"])
def test_outputs_with_no_rows_or_no_answers_are_read_too(satcli, suffix, rows):
    satcli("locate", SAMPLES / "disk.tif", "-o", "own" + suffix, stdin="col,row\n" + rows)
    back = satcli("project", SAMPLES / "disk.tif", "--points", "own" + suffix).out
    assert columns_of(back, "col")[0] == pytest.approx([np.nan, 500][: rows.count("\n")], nan_ok=True, abs=1e-4)


def test_a_geometry_is_written_out_so_that_the_result_can_be_mapped(satcli):
    satcli("project", "s.json", "--points", FORMATS["Shapefile"](table()), "-o", "out.geojson")
    features = json.loads(Path("out.geojson").read_text())["features"]
    found = np.array([feature["geometry"]["coordinates"] for feature in features]).T
    assert found == pytest.approx(np.array([LON, LAT, HEIGHT]), abs=1e-8)


def test_a_named_pipe_is_read_once(satcli):
    os.mkfifo("pipe")
    writer = threading.Thread(target=Path("pipe").write_bytes, args=[CHECK.read_bytes()], daemon=True)
    writer.start()
    found = satcli("intersect", LEFT, RIGHT, "--points", "pipe").out
    assert found == satcli("intersect", LEFT, RIGHT, "--points", CHECK).out


def test_a_workbook_keeps_ids_and_dates_and_fills_merged_cells(satcli):
    rows = [["id", "lon", "lat", "seen"], [7, 127, 36, datetime.datetime(2026, 5, 1, 9)], [None, 127, 36, "=A1"]]
    book = openpyxl.load_workbook(workbook(Points=rows, Old=rows))
    book["Points"].merge_cells("A2:A3")
    book["Old"].sheet_state = "hidden"
    book.save("p.xlsx")
    found = rows_of(satcli("project", "s.json", "--points", "p.xlsx").out)
    assert [(row["id"], row["seen"]) for row in found] == [("7", "2026-05-01T09:00:00"), ("7", "")]


def test_ids_that_a_gis_keeps_apart_from_the_attributes(satcli):
    source = table(id=[11, 12, 13, 14, 15])
    for file in (converted(source, "a.gpkg", "-lco", "FID=id"), converted(source, "a.geojson", "-lco", "ID_FIELD=id")):
        assert list(columns_of(satcli("project", "s.json", "--points", file).out, "id")[0]) == [11, 12, 13, 14, 15]


def test_a_vertical_crs_in_a_file_is_followed(satcli):
    sea_level = table(height=HEIGHT - egm96().at(LON, LAT))
    assert_projects(satcli, "--points", converted(sea_level, "a.gpkg", "-a_srs", "EPSG:4326+5773"))
    # GDAL gives EPSG:4979 to any GeoJSON with heights, whatever they count from.
    assert_adjusts(satcli, converted(sea_level, "b.gpkg", "-a_srs", "EPSG:4979"), "--gcp-heights", "geoid")


def test_a_geometry_is_compared_with_the_attributes(satcli):
    file = converted(table(), Path("p.geojson"), *KEEP)
    clean = file.read_text()
    for key, change, warning in (("lon", 1e-4, "feature 2: its geometry is used"), ("height", 5, "'height' differs")):
        content = json.loads(clean)
        content["features"][1]["properties"][key] += change
        file.write_text(json.dumps(content))
        assert_projects(satcli, "--points", file, warning=warning)
    content = json.loads(clean)
    for feature in content["features"]:
        feature["properties"] |= {key: round(feature["properties"][key], 3) for key in ("lon", "lat")}
    file.write_text(json.dumps(content))
    assert_projects(satcli, "--points", file)


def test_the_users_crs_is_compared_with_the_files(satcli):
    in_utm = converted(table(), "utm.geojson", "-t_srs", UTM)
    assert_adjusts(satcli, in_utm, "--gcp-crs", UTM)
    assert (
        "says that it is in WGS 84 / UTM zone 52N"
        in satcli("project", "s.json", "--points", in_utm, "--crs", 32651).err
    )
    for in_degrees in (table(), converted(table(), "p.gpkg")):
        assert_projects(satcli, "--points", in_degrees, "--crs", UTM, warning="its positions are degrees")


def test_a_layer_with_no_crs_needs_one(satcli):
    in_utm = FORMATS["Shapefile"](table())
    Path("p.prj").unlink()
    assert "give their CRS with --crs" in satcli("project", "s.json", "--points", in_utm, status=3).err
    assert_projects(satcli, "--points", in_utm, "--crs", UTM)
    assert_projects(satcli, "--points", converted(table(), "p.gpkg", "-a_srs", "None"), warning="states no CRS")


def test_intersect_reads_x_and_y_in_its_crs(satcli):
    rows = rows_of(CHECK.read_text())
    lon, lat, height = columns_of(CHECK.read_text(), "lon", "lat", "height")
    x, y = pyproj.Proj(UTM)(lon, lat)
    rays = {key: [row[key] for row in rows] for key in ("id", "image", "col", "row")}
    expected = satcli("intersect", LEFT, RIGHT, "--points", CHECK, "--json").report["check"]
    for crs, ground in (
        (UTM, {"x": x, "y": y, "z": height}),
        (UTM + "+5773", {"x": x, "y": y, "z": height - egm96().at(lon, lat)}),
        (UTM + "+5773", {"lon": lon, "lat": lat, "height": height}),
        ("EPSG:4162", {"lon": lon, "lat": lat, "Elevation (ft)": height / 0.3048}),
    ):
        found = satcli("intersect", LEFT, RIGHT, "--crs", crs, "--strict", "--json", stdin=as_csv(**rays, **ground))
        assert found.report["check"]["rmse_m"] == pytest.approx(expected["rmse_m"], abs=1e-3)
    refusal = satcli("intersect", LEFT, RIGHT, stdin=as_csv(**rays, x=x, y=y, z=height), status=3)
    assert "not degrees; give their CRS with --crs" in refusal.err


def written(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def two_layers():
    converted(table(), "p.gpkg", "-nln", "control")
    return converted(table(), "p.gpkg", "-nln", "check", "-update")


def shapefile_without(suffix):
    FORMATS["Shapefile"](table()).with_suffix(suffix).unlink()
    return "p.shp"


def outline(name):
    polygon = {"type": "Polygon", "coordinates": [[[127, 36], [128, 36], [128, 37], [127, 36]]]}
    written("outline.json", json.dumps({"type": "Feature", "properties": {}, "geometry": polygon}))
    gdal_tool("ogr2ogr", name, "outline.json")
    return name


def zipped():
    with zipfile.ZipFile("p.zip", "w") as archive:
        archive.write(table())
    return "p.zip"


def stray_cell():
    book = openpyxl.load_workbook(FORMATS["workbook"](table()))
    book.active["XFD1000000"] = "x"
    book.save("p.xlsx")
    return "p.xlsx"


def image_in_hdf5():
    with h5py.File("p.h5", "w") as file:
        file["image"] = np.ones((3, 3))
    return "p.h5"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: workbook(A=typed_rows(table()), B=typed_rows(table())), "several tables that would do ('A', 'B')"),
        (two_layers, "several tables that would do"),
        (
            lambda: workbook(A=[["Title"], ["name", "east of"], ["a", 1]]),
            "needs the columns lon,lat or x,y, but it has name",
        ),
        (lambda: workbook(A=[[], ["lon", "lat"], [127, 36], [127, "?"]]), "sheet row 4: lat: '?' is not a number"),
        (
            lambda: written("p.csv", "id,lon,lat\na,127,36\nb,127,36\nc,127,36\nSum,381,108\n"),
            "line 5: is not in degrees",
        ),
        (lambda: written("p.csv", "lon,lat,height\n127,36,5 ft\n127,36,7\n"), "'5 ft' is not a number"),
        (stray_cell, "reaches to cell XFD1000000"),
        (lambda: shapefile_without(".dbf"), "without its .dbf"),
        (lambda: shapefile_without(".shx"), "without its .shx"),
        (lambda: FORMATS["Shapefile"](table()).with_suffix(".dbf"), "give p.shp"),
        (lambda: outline("p.geojson"), "feature 1: is a Polygon"),
        (lambda: outline("p.gpkg"), "is not one point"),
        (lambda: converted(table(), "p.kml"), "is KML"),
        (zipped, "unpack it"),
        (image_in_hdf5, "is HDF5 but no table"),
        (lambda: "s.json", "is JSON but not GeoJSON"),
        (lambda: table(lon=None, lat=None, x=X, y=Y), "give their CRS with --crs"),
    ],
)
def test_a_refusal_names_its_cause(satcli, make, message):
    assert message in satcli("project", "s.json", "--points", make(), status=3).err


def test_without_a_vector_library_the_extra_is_named(satcli, monkeypatch):
    file = converted(table(), "p.gpkg")
    monkeypatch.setattr(binding(), "NAME", "GDAL through rasterio")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    assert "satcli[vector]" in satcli("project", "s.json", "--points", file, status=3).err


@pytest.mark.parametrize("encoding", ["CP949", "UTF-8"])
def test_a_shapefile_that_states_no_code_page(satcli, encoding):
    file = converted(table(height=None, 고도=HEIGHT), "p.shp", "-lco", f"ENCODING={encoding}", height=None)
    Path("p.cpg").unlink()
    assert [row["id"] for row in rows_of(assert_projects(satcli, "--points", file).out)] == IDS


def test_a_row_of_units_belongs_to_the_header(satcli):
    header, *lines = table(height=HEIGHT / 0.3048).read_text("utf-8").splitlines()
    written("p.csv", "\n".join([header, "-,pixels,[px],°,decimal degrees,(ft)", *lines]))
    for file in ("p.csv", workbook(Points=typed_rows("p.csv"))):
        assert_projects(satcli, "--points", file)
        assert_adjusts(satcli, file)


def test_a_table_pasted_from_markdown_with_a_full_width_name(satcli):
    assert_adjusts(satcli, written("p.txt", f"```csv\n{table(image=['ｓ'] * 5).read_text('utf-8')}```\n"))


@pytest.mark.parametrize("name", ["p.xlsx", "p.geojson", "p.gpkg", "p.shp", "p.dbf", "p.shx", "p.h5"])
def test_a_file_cut_short_is_refused(satcli, name):
    satcli("project", "s.json", "--points", table(), "-o", "p.h5")
    for case in ("workbook", "GeoJSON", "GeoPackage", "Shapefile") if name != "p.h5" else ():
        FORMATS[case](table())
    shutil.copy(name, "whole")
    for share in (0.05, 0.5, 0.9):
        written(name, Path("whole").read_bytes()[: int(share * Path("whole").stat().st_size)])
        given = "p.shp" if name in ("p.dbf", "p.shx") else name
        assert given in satcli("project", "s.json", "--points", given, status=3).err


def test_an_ephemeris_in_a_workbook(satcli):
    header, *rows = typed_rows(SAMPLES / "ephemeris.csv")
    rows = [[datetime.datetime.fromisoformat(time.removesuffix("Z")), *rest] for time, *rest in rows]
    files = (workbook(Orbit=[header, *rows]), SAMPLES / "ephemeris.csv")
    found, expected = (satcli("fit-orbit", "--ephemeris", file, "--json").report["centre"] for file in files)
    assert found == expected


@pytest.mark.parametrize("name", ["control.xlsx", "control_2d.geojson", "control_utm.geojson"])
def test_real_exports_of_control(satcli, name):
    report = satcli(
        "bundle-adjust", LEFT, "--gcps", real(f"cases/unattended/faults/{name}"), "--strict", "--json"
    ).report
    assert report["rms_px"] == pytest.approx(0.44, abs=0.005)
