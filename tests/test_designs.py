"""Absurd designs and sweeps are refused by their key, and the compression stage reports a full disk."""

import json
import math
import resource
from pathlib import Path

import numpy as np
import pytest
from msgspec import inspect
from processes import run
from support import SAMPLES, columns_of, real, write_tif

from satcli import BadInputError, simulate_quality
from satcli.api.quality_files import load_design
from satcli.quality.design import Design

REFERENCE, TOWN = SAMPLES / "reference-camera.toml", SAMPLES / "town.tif"
BUDGET = ["simulate-quality", "--design", REFERENCE]


def required(kind):
    return kind.types[0] if isinstance(kind, inspect.UnionType) else kind


def numbers():
    """Each numeric key of a design with its type, and its length if it is a list. A new key is found by itself."""
    for section in inspect.type_info(Design).fields:
        for field in required(section.type).fields:
            kind, key = required(field.type), f"{section.name}.{field.name}"
            if isinstance(kind, inspect.TupleType):
                yield pytest.param(key, kind.item_types[0], len(kind.item_types), id=key)
            elif isinstance(kind, inspect.FloatType | inspect.IntType):
                yield pytest.param(key, kind, 0, id=key)


def test_the_tiny_focal_length(satcli):
    design = real("cases/unattended/faults/tiny_focal.toml")
    assert "optics.focal_length_m" in satcli("simulate-quality", "--design", design, status=3).err
    assert "optics.focal_length_m" in satcli("restore", TOWN, "--design", design, status=3).err


@pytest.mark.parametrize(("key", "kind", "length"), list(numbers()))
def test_any_number_gives_a_whole_budget_or_is_refused_by_its_key(key, kind, length):
    for value in (1e308, -1e308, 10**30, "inf", "nan"):
        with pytest.raises(BadInputError, match=key):
            load_design(REFERENCE, {key: [value] * length or value})
    lowest = math.nextafter(kind.gt, math.inf) if kind.ge is None else kind.ge
    highest = math.nextafter(kind.lt, -math.inf) if kind.le is None else kind.le
    for value in (lowest, highest, 1e-308):
        try:
            report = simulate_quality(design=REFERENCE, set={key: [value] * length or value}).report
        except BadInputError as error:
            assert key.split(".")[1] in str(error)
        else:
            assert "null" not in json.dumps(report, allow_nan=False)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("optics.aperture_m=60", "f/0.15"),
        ("optics.focal_length_m=9000", "optics.focal_length_m"),
        ("scene.band_um=[500,900]", "scene.band_um"),
        ("detector.pitch_um=13e-6", "detector.pitch_um"),
        ("detector.pitch_um=10000", "more than the whole scene; check detector.pitch_um"),
        ("detector.line_period_s=50", "detector.line_period_s"),
        ("errors.mounting_deg=[0,90,0]", "errors.mounting_deg"),
        ("errors.mounting_deg=[90,0,0]", "errors.mounting_deg"),
    ],
)
def test_a_wrong_unit_or_a_camera_that_cannot_take_the_scene(satcli, change, cause):
    assert cause in satcli(*BUDGET, TOWN, "--set", change, status=3).err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("gsd_m", [1e-308, 1e308])
def test_an_absurd_pixel_size(satcli, gsd_m):
    assert "--gsd-m" in satcli("simulate-quality", TOWN, "--altitude-km", 500, "--gsd-m", gsd_m, status=2).err


@pytest.mark.parametrize("count", ["1000000000", "10001", "inf", "nan", "2.5", "0", "-3"])
def test_a_sweeps_count_is_whole_and_limited(satcli, count):
    assert "1 to 10,000" in satcli(*BUDGET, "--sweep", f"optics.aperture_m=0.4:0.8:{count}", status=2).err


def test_a_sweeps_list_is_limited_too(satcli):
    assert "not 10,001" in satcli(*BUDGET, "--sweep", "optics.aperture_m=1" + ",1" * 10_000, status=2).err


@pytest.mark.parametrize(
    ("key", "values"),
    [("atmosphere.turbulence_integral_m13", [1e-13, 3e-13, 5e-13]), ("attitude.roll_deg", [-0.1, 0, 0.1, 0.2])],
)
def test_a_sweep_keeps_small_values(satcli, key, values):
    table = satcli(*BUDGET, "--sweep", f"{key}={values[0]}:{values[-1]}:{len(values)}").out
    assert columns_of(table, key)[0].tolist() == values


@pytest.mark.slow
@pytest.mark.parametrize("room", [0, 100, 5000])
def test_compression_gives_the_systems_reason_for_a_short_file(tmp_path, room):
    write_tif(tmp_path / "a.tif", np.random.default_rng(0).integers(0, 255, (200, 200), "u1"))
    result = run(
        *("simulate-quality", "a.tif", "--compression", 4, "-o", "b.tif"),
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert (result.returncode, result.stderr) == (1, "satcli: error: a.tif: b.tif: cannot be written: File too large\n")
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]
