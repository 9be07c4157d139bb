"""The stated uncertainty against the real error, on made-up scenes of every sensor type."""

from dataclasses import replace
from pathlib import Path

import example_models
import numpy as np
import pytest
from spoiled_scenes import Spoiled, frame, mapped, pushbroom
from support import as_csv, rms_distance, write_sidecar
from survey_error_bars import CASES, figures, lattice, table, trial

from satcli import open_scene
from satcli.scene.sidecar import model_to_plain


@pytest.mark.slow
@pytest.mark.parametrize(("method", "seeds"), [("control", range(20)), ("coastline", range(6))])
def test_the_uncertainty_is_calibrated(method, seeds):
    outcomes = [trial(*case, seed) for seed in seeds for case in CASES if case[0] == method]
    print(table(outcomes))
    answered, within_twice, worst_in_silence, overstated = figures(outcomes)
    assert np.ptp(np.log10([each.drift for each in outcomes])) > 3.5
    assert answered > 0.85 * len(outcomes)
    assert within_twice >= 0.9
    assert worst_in_silence < 5
    assert overstated < 2


def adjusted(satcli, scene, pixel, miss_px=0):
    """Adjust a scene to exact control, and return the command's result and the real RMS error."""
    (col, row), (lon, lat) = pixel + miss_px, scene.truth(*pixel)
    Path("g.csv").write_text(as_csv(col=col, row=row, lon=lon, lat=lat, height=0 * col))
    write_sidecar("s.json", model_to_plain(scene.model), cols=scene.size[0], rows=scene.size[1])
    result = satcli("bundle-adjust", "s.json", "--gcps", "g.csv", "-o", "a.json", "--json")
    pixel, ground = lattice(scene)
    return result, rms_distance(open_scene("a.json").model.project(*ground), pixel)


def spread(scene, count, low=(0, 0), high=(1, 1)):
    return (np.random.default_rng(0).uniform(low, high, (count, 2)) * scene.size).T


@pytest.mark.parametrize("sensor", [pushbroom, frame])
def test_control_in_one_part_of_a_pliant_image_draws_a_warning(satcli, sensor):
    scene = sensor(np.random.default_rng(1), 500, True)
    assert adjusted(satcli, scene, spread(scene, 30))[0].err == ""
    assert "of its rows" in adjusted(satcli, scene, spread(scene, 30, high=(1, 0.2)))[0].err


def test_blunders_that_agree_are_called_a_jump(satcli):
    scene = mapped(np.random.default_rng(0), 0, False)
    pixel = spread(scene, 30)
    assert "agree with each other, 17.0 px" in adjusted(satcli, scene, pixel, np.outer([0, 17], pixel[1] > 480))[0].err


@pytest.mark.parametrize("seed", range(4))
def test_a_few_good_points_are_all_kept(satcli, seed):
    scene = pushbroom(np.random.default_rng(seed), 1000, True)
    pixel = np.array([[0.1, 0.9, 0.15, 0.85, 0.5, 0.4], [0.05, 0.1, 0.9, 0.95, 0.5, 0.7]]) * np.reshape(
        scene.size, (2, 1)
    )
    result, error_px = adjusted(satcli, scene, pixel)
    assert (result.report["rejected"], error_px < 1) == ([], True)


def test_control_shows_a_wrong_sweep(satcli):
    scene = Spoiled(
        example_models.geostationary(step_rad=1e-4, centre_col=1500, centre_row=1500), (3000, 3000), None, 0
    )
    scene.truth = lambda col, row, true=scene.model: np.array(true.locate(col, row))
    pixel = spread(scene, 20, (0.2, 0.2), (0.8, 0.8))
    assert adjusted(satcli, scene, pixel)[0].err == ""
    assert (
        "fits sweep y far better"
        in adjusted(satcli, replace(scene, model=replace(scene.model, sweep="x")), pixel)[0].err
    )


@pytest.mark.slow
def test_a_strip_that_drifts_a_twentieth_of_a_degree_a_second_is_followed_or_refused():
    followed, cloudier = (trial("coastline", "pushbroom", seed, drift=3000) for seed in (1, 3))
    assert followed.real_px < min(3, 3 * followed.stated_px)
    assert "drifts fast" in cloudier.doubt or cloudier.real_px < 3
