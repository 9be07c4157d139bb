"""stereo on real Pléiades pairs and aerial frames, with no options."""

import csv
from pathlib import Path

import numpy as np
import pyproj
import pytest
from scipy.spatial.transform import Rotation
from stereo_scores import score
from support import map_coordinates, read_tif, real, write_sidecar

pytestmark = pytest.mark.slow

REUNION, FILES = "pushbroom/pleiades_reunion_stereo/", "cases/stereo/files/pleiades_"


def stereo(satcli, output, *names):
    report = satcli("stereo", *map(real, names), "-o", output, "--json").report
    print(f"{output}: {report['completeness']:.1%} complete, stated {report['uncertainty_m']:.2f} m")
    assert report["warnings"] == []
    return report


def test_reunion_agrees_with_s2p_and_makes_the_two_orthoimages_agree(satcli):
    views = REUNION + "img_01.tif", REUNION + "img_02.tif"
    stereo(satcli, "dsm.tif", *views)
    theirs = real(REUNION + "dsm.tif")
    assert score("dsm.tif", theirs)[0] >= 0.97
    orthos = []
    for dem in (["dsm.tif"], [theirs, "--dem-heights", "ellipsoid"]):
        for view in views:
            satcli("rectify", real(view), "--dem", *dem, "--like", theirs, "-o", "o.tif", "--overwrite")
            orthos.append(read_tif("o.tif", masked=True))
    shared = np.ma.stack(orthos).reshape(4, -1)
    correlation = np.corrcoef(shared.data[:, ~shared.mask.any(axis=0)])
    print(f"orthoimages correlate {correlation[0, 1]:.3f}, and {correlation[2, 3]:.3f} on s2p's")
    assert correlation[0, 1] >= max(correlation[2, 3], 0.93)


def test_the_pyramid_has_its_slope(satcli):
    stereo(satcli, "dsm.tif", FILES + "giza/img1.tif", FILES + "giza/img2.tif")
    ideal = real(FILES + "giza/pyramid.tif")
    assert score("dsm.tif", ideal)[0] >= 0.57
    satcli("rectify", "dsm.tif", "--like", ideal, "--resampling", "nearest", "-o", "on.tif")
    (x, y), heights, faces = map_coordinates(ideal), read_tif("on.tif"), np.isfinite(read_tif(ideal))
    x, y = x - x[faces].mean(), y - y[faces].mean()
    for face, outwards, sideways in (("east", x, y), ("west", -x, y), ("south", -y, x)):
        on = (outwards > np.abs(sideways) + 5) & faces & np.isfinite(heights)
        plane = np.linalg.lstsq(np.column_stack([x[on], y[on], np.ones(on.sum())]), heights[on], rcond=None)[0]
        print(f"{face} face: {(slope_deg := np.degrees(np.arctan(np.hypot(*plane[:2])))):.2f}°")
        assert slope_deg == pytest.approx(51.84, abs=0.3)


def test_a_city_before_and_after_an_earthquake_and_across_it(satcli):
    pre, post = ([f"{FILES}turkey/{when}_event_img{k}.tif" for k in (1, 2)] for when in ("pre", "post"))
    stereo(satcli, "pre.tif", *pre)
    stereo(satcli, "post.tif", *post)
    assert score("post.tif", "pre.tif")[0] >= 0.52
    stereo(satcli, "across.tif", pre[0], post[1])
    assert score("across.tif", "pre.tif")[1] < 1.5


def test_ventoux_needs_its_pointing_corrected(satcli):
    report = stereo(satcli, "dsm.tif", *(f"pushbroom/pleiades_ventoux_stereo/{s}_image.tif" for s in ("left", "right")))
    apart_px = np.subtract(*([view["col_shift_px"], view["row_shift_px"]] for view in report["pointing"]))
    assert np.hypot(*apart_px) == pytest.approx(4.8, abs=0.2)
    assert report["completeness"] >= 0.8


def aerial_sidecar(photo):
    """The survey's pose, turned from its map's axes to north, east and down."""
    system = pyproj.Proj("+proj=tmerc +lon_0=25 +datum=WGS84")
    lon, lat = system(float(photo["x"]), float(photo["y"]), inverse=True)
    to_map = Rotation.from_euler("XYZ", [float(photo[a]) for a in ("omega", "phi", "kappa")], degrees=True).as_matrix()
    to_east_north = Rotation.from_euler(
        "Z", -system.get_factors(lon, lat).meridian_convergence, degrees=True
    ).as_matrix()
    swap = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    yaw, pitch, roll = Rotation.from_matrix(swap @ to_east_north @ to_map @ swap).as_euler("ZYX", degrees=True)
    model = {"type": "frame", "focal_px": 833.33, "lon_deg": lon, "lat_deg": lat, "height_m": float(photo["z"])}
    pose = {"roll_deg": roll, "pitch_deg": pitch, "yaw_deg": yaw}
    return write_sidecar(
        photo["filename"][-8:-4] + ".json", model | pose, real(f"frame/aerial/{photo['filename']}.tif")
    )


@pytest.mark.parametrize("count", [2, 4])
def test_aerial_frames_agree_with_their_dem(satcli, count):
    photos = list(csv.DictReader(real("frame/aerial/*.csv").read_text().splitlines()))
    report = satcli("stereo", *map(aerial_sidecar, photos[:count]), "-o", "dsm.tif", "--json").report
    assert (report["warnings"], Path("dsm.tif").exists()) == ([], True)
    assert score("dsm.tif", real("frame/aerial/dem.tif"))[1] <= 2.5
