"""Physical models from vendors' headers, against the vendors' own answers."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyproj
import pytest
from support import as_csv, columns_of, real, rms_distance, write_tif

from satcli import open_scene
from satcli.earth.ellipsoid import WGS84
from satcli.io.vendors.headers import read_product

GEOD = pyproj.Geod(ellps="WGS84")


def header(pattern):
    return real(f"pushbroom/{pattern}")


def allowed(figure, floor):
    return max(1.2 * figure, figure + floor)


def vendor_grid(rpc, size):
    heights = rpc.height_centre_m + rpc.height_scale_m * np.array([-0.5, 0, 0.5])
    return [a.ravel() for a in np.meshgrid(np.linspace(0, size[0] - 1, 11), np.linspace(0, size[1] - 1, 11), heights)]


@pytest.mark.parametrize(
    ("file", "rpc_file", "rms_px", "max_px"),
    [
        ("pleiades_oman/*", None, 0.006, 0.012),
        ("pleiades_haiti_pan/DIM*", "pleiades_haiti_pan/RPC*", 0.095, 0.096),
        ("wv2_stereo_mojave/*1.xml", None, 0.25, 0.40),
        ("wv2_stereo_mojave/*2.xml", None, 0.41, 0.66),
        ("wv1_belgium/*", None, 0.14, 0.22),
        ("wv3_ms_sulawesi/*.XML", None, 0.09, 0.15),
        ("geoeye1_ms_reverse/*", None, 0.07, 0.11),
    ],
)
def test_agrees_with_the_vendors_rpc(satcli, file, rpc_file, rms_px, max_px):
    assert satcli("fit-orbit", header(file), "-o", "scene.json").err == ""
    model, rpc = open_scene("scene.json").model, read_product(header(rpc_file or file)).rpc
    assert model == open_scene(header(file)).model
    col, row, height = vendor_grid(rpc, model.size)
    lon, lat = model.locate(col, row, height)
    misses = np.hypot(*(np.stack(rpc.project(lon, lat, height)) - (col, row)))
    print(f"{file}: {rms_distance(misses[None], 0):.3f} px RMS, {misses.max():.3f} at worst")
    assert rms_distance(misses[None], 0) < allowed(rms_px, 0.01)
    assert misses.max() < allowed(max_px, 0.01)
    assert np.abs(np.stack(model.project(lon, lat, height)) - (col, row)).max() < 1e-3


def corner_errors_m(file, model):
    nodes = ElementTree.parse(file).find("Dataset_Frame")
    tags = ("FRAME_COL", "FRAME_ROW", "FRAME_LON", "FRAME_LAT")
    col, row, lon, lat = np.array([[float(n.findtext(tag)) for tag in tags] for n in nodes if len(n)]).T
    return col, GEOD.inv(*model.locate(col - 1, row - 1), lon, lat)[2]


@pytest.mark.parametrize(
    ("file", "limit_m"), [("*/SPOT1.DIM", 0.01), ("*/SPOT2.DIM", 0.01), ("*/SPOT3.DIM", 0.01), ("*/SPOT4.DIM", 2.7)]
)
def test_spot_1_to_4_corners(satcli, file, limit_m):
    report = satcli("fit-orbit", header(file), "--attitude", "none", "-o", "scene.json", "--json").report
    errors = corner_errors_m(header(file), open_scene("scene.json").model)[1]
    print(f"{file}: {errors.max():.3f} m at worst")
    assert errors.max() < allowed(limit_m, 0.05)
    assert (report["velocity_frame"], report["representation"]) == ("inertial", "exact")
    assert 0.5 < corner_errors_m(header(file), open_scene(header(file)).model)[1].max() < 30


def test_spot_3_rates_lead_to_its_second_absolute_attitude():
    last = ElementTree.parse(header("*/SPOT3.DIM")).findall(".//Angles_List/Angles")[-1]
    expected = [-float(last.findtext(axis)) for axis in ("ROLL", "PITCH", "YAW")]
    assert open_scene(header("*/SPOT3.DIM")).model.attitude.records[-1][1:] == pytest.approx(expected, abs=1.5e-6)


def test_spot_5_corners():
    file = header("spot5_hrs*/*.xml")
    col, errors = corner_errors_m(file, open_scene(file).model)
    print(f"SPOT-5 HRS: {errors[col == 1].max():.3f} m")
    assert errors[col == 1].max() < allowed(0.04, 0.05)


def test_spot_5_agrees_with_orfeo_toolbox():
    x, y, lon, lat, height = np.loadtxt(header("spot5_hrg*/*.gcp"), usecols=range(5)).T
    errors = GEOD.inv(*open_scene(header("spot5_hrg*/*.geom")).model.locate(x - 1, y - 0.5, height), lon, lat)[2]
    print(f"SPOT-5 HRG: {errors.max():.4f} m")
    assert errors.max() < 0.01


def test_spot_6_corners_share_one_height():
    file = header("spot6*/*.XML")
    nodes = ElementTree.parse(file).findall(".//Dataset_Extent/Vertex")
    col, row, lon, lat = np.array([[float(n.findtext(tag)) for tag in ("COL", "ROW", "LON", "LAT")] for n in nodes]).T
    found = open_scene(file).model.locate(col - 1, row - 1, np.arange(0, 2000, 0.05)[:, None])
    best = GEOD.inv(*found, *np.broadcast_arrays(lon, lat, found[0])[:2])[2].max(axis=1).min()
    print(f"SPOT-6: {best:.3f} m")
    assert best < 0.06


def test_kompsat_3_gives_its_orbit_alone(satcli):
    report = satcli("fit-orbit", header("kompsat3*/*Aux.xml"), "--json").report
    centre = report["centre"]
    assert report["velocity_frame"] == "inertial"
    assert GEOD.inv(centre["sub_lon_deg"], centre["sub_lat_deg"], 178.909947599, -13.627866291)[2] < 0.5
    assert centre["altitude_km"] == pytest.approx(689.905540994, abs=5e-4)


def test_worldview_pair_intersects_its_rpcs_points(satcli):
    files = [header(f"wv2_stereo_mojave/*{k}.xml") for k in (1, 2)]
    rpcs, rng = [read_product(file).rpc for file in files], np.random.default_rng(0)
    height = rpcs[0].height_centre_m + rng.uniform(-200, 200, 50)
    lon, lat = rpcs[0].locate(*rng.uniform(4000, 22000, (2, 50)), height)
    col, row = np.hstack([rpc.project(lon, lat, height) for rpc in rpcs])
    ground = {"lon": [*lon] * 2, "lat": [*lat] * 2, "height": [*height] * 2}
    table = as_csv(id=[*range(50)] * 2, image=np.repeat([file.stem for file in files], 50), col=col, row=row, **ground)
    for method in ("least-squares", "midpoint"):
        errors = np.linalg.norm(
            columns_of(
                satcli("intersect", *files, "--method", method, stdin=table).out,
                "error_east_m",
                "error_north_m",
                "error_up_m",
            ),
            axis=0,
        )
        print(f"WorldView pair, {method}: {rms_distance(errors[None], 0):.3f} m RMS, {errors.max():.3f} at worst")
        assert rms_distance(errors[None], 0) < allowed(0.21, 0.05)
        assert errors.max() < allowed(0.30, 0.05)
    assert satcli("intersect", *files, "--json", stdin=table).report["median_convergence_deg"] == pytest.approx(
        35, abs=1
    )


def test_pleiades_pair_meets_orfeo_toolboxs_point(satcli):
    files = [header(f"pleiades_nice*/*{end}CP.XML") for end in ("4574", "9324")]
    text = header("pleiades_nice*/*.txt").read_text()
    col, row = np.array(re.findall(r"sensor (\S+) (\S+)", text), float).T - 0.5
    result = satcli("intersect", *files, stdin=as_csv(id="aa", image=[file.stem for file in files], col=col, row=row))
    expected = np.array(text.split("Triangulation result :")[1].split()[:3], float)
    error = np.linalg.norm(WGS84.to_ecef(*columns_of(result.out, "lon", "lat", "height"))[:, 0] - expected)
    print(f"Nice: {error:.3f} m")
    assert error < allowed(0.54, 0.05)
    assert columns_of(result.out, "residual_px")[0, 0] == pytest.approx(1.1, abs=0.1)


def test_a_generic_name_gives_way_and_the_image_is_found(satcli):
    Path("METADATA.DIM").write_bytes(header("*/SPOT3.DIM").read_bytes())
    write_tif("IMAGERY.TIF", np.ones((6000, 6000), "u1"), compress="deflate")
    assert satcli("fit-orbit", "METADATA.DIM").out == "31052689408090901531P.fit-orbit.json\n"
    assert open_scene("IMAGERY.TIF").model == open_scene("31052689408090901531P.fit-orbit.json").model
    assert satcli("rectify", "METADATA.DIM", "--res", 200, "--json").report["crs"] == "EPSG:32636"


def test_refusals_name_their_cause(satcli):
    Path("cut.DIM").write_bytes(header("*/SPOT3.DIM").read_bytes()[:20000])
    assert "truncated" in satcli("fit-orbit", "cut.DIM", status=3).err
    assert (
        "map-projected product with no ephemeris"
        in satcli("fit-orbit", header("rpc_formats/rpc_WV2.xml"), status=3).err
    )
    late = ["--first-line-time", "1994-08-09T10:00:00Z"]
    assert "does not cover the image" in satcli("fit-orbit", header("*/SPOT3.DIM"), *late, status=3).err


def ceos_from_dimap(file):
    """No real leader was found, so this lays a real DIMAP header out by the published offsets."""
    root, records = ElementTree.parse(file), [bytearray(b" " * 3960) for _ in range(27)]
    for number, record in enumerate(records, start=1):
        record[:12] = number.to_bytes(4) + bytes(4) + (3960).to_bytes(4)

    def put(record, first, text):
        records[record - 1][first - 1 : first - 1 + len(text)] = text.encode()

    def since_1950(text):
        return divmod((np.datetime64(text) - np.datetime64("1950-01-01")) / np.timedelta64(1, "s"), 86400)

    def attitude(node, line_width, width):
        line = 3000 + (since_1950(node.findtext("TIME"))[1] - centre[1]) / 1.504e-3
        return f"{line:{line_width}.0f}" + "".join(
            f"{np.degrees(float(node.findtext(a))) * 1e6:+0{width}.0f}" for a in ("YAW", "ROLL", "PITCH")
        )

    def dms(radians):
        minutes, seconds = divmod(abs(np.degrees(radians)) * 3600, 60)
        return f"{'-' if radians < 0 else '+'}{minutes // 60:03.0f}{minutes % 60:02.0f}{seconds:06.3f}"

    centre = since_1950(root.findtext(".//SCENE_CENTER_TIME"))
    for first, text in (
        (37, "S3H1940809090156"),
        (117, "3000"),
        (997, "6000"),
        (1013, "6000"),
        (1045, "1"),
        (1317, "1A"),
    ):
        put(2, first, text)
    for index, point in enumerate(root.findall(".//Points/Point")):
        values = [float(node.text) / 1000 for group in ("Location", "Velocity") for node in point.find(group)]
        day, seconds = since_1950(point.findtext("TIME"))
        put(3, 21 + 100 * index, "".join(f"{v:+12.6f}" for v in values) + f"{day:5.0f}{seconds:23.6f}")
    put(3, 947, "1.504")
    put(3, 965, f"{centre[0]:5.0f}{centre[1]:25.6f}")
    put(3, 1001, "".join(attitude(node, 4, 5) + " " for node in root.findall(".//Angular_Speeds_List/Angular_Speeds")))
    put(3, 3001, "".join(attitude(node, 8, 8) for node in root.findall(".//Angles_List/Angles")))
    put(3, 3065, "".join(dms(float(node.text)) for tag in ("PSI_X", "PSI_Y") for node in root.iter(tag)))
    return b"".join(records)


def test_a_ceos_leader_gives_the_same_model_as_dimap(satcli):
    Path("LEAD_01.DAT").write_bytes(ceos_from_dimap(header("*/SPOT3.DIM")))
    lines = np.zeros((6001, 6120), "u1")
    lines[:, 8:12] = list((6120).to_bytes(4))
    lines[101, 32 + 200] = 99
    lines.tofile("IMAG_01.DAT")
    scene, pixels = open_scene("LEAD_01.DAT"), np.array([[0, 5999, 3000], [0, 5999, 10]])
    assert (scene.name, scene.raster.read_floats(scene.raster.info.window)[100, 200]) == ("S3H1940809090156", 99)
    assert (
        GEOD.inv(*scene.model.locate(*pixels), *open_scene(header("*/SPOT3.DIM")).model.locate(*pixels))[2].max() < 3.5
    )
    assert open_scene("IMAG_01.DAT").model == scene.model
