"""Scripts written against a release keep working, and what users stored with one still opens."""

import json

import interface
import numpy as np
import pytest
from support import ROOT, read_tif

import satcli as library

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(ROOT.glob("tests/released/*.json"))}
every_release = pytest.mark.parametrize("released", RELEASES.values(), ids=RELEASES)
STORED = ROOT / "tests/stored"
STORED_SCENES = [
    (file.with_name(name), expected)
    for file in sorted(STORED.glob("*/expected.json"))
    for name, expected in json.loads(file.read_text()).items()
]


@every_release
def test_every_flag_keeps_its_kind_default_and_choices(released):
    now = interface.flags()
    for flag, (kind, default, *choices) in released["flags"].items():
        assert now[flag][0] in (kind, "repeated" if kind == "value" else kind), flag
        assert now[flag][1] == default, flag
        assert set(choices) <= set(now[flag][2:]), flag


@pytest.mark.slow
def test_every_report_keeps_its_keys(satcli):
    now = interface.report_keys()
    for released in RELEASES.values():
        assert {call: lost for call, keys in released["keys"].items() if (lost := set(keys) - set(now[call]))} == {}


@every_release
def test_every_python_call_still_binds(released):
    assert set(released["names"]["all"]) <= set(library.__all__)
    now = interface.signatures()
    for name, parameters in released["signatures"].items():
        positional = [own for own, kind, _ in parameters if kind != "KEYWORD_ONLY"]
        assert [own for own, kind, _ in now[name] if kind != "KEYWORD_ONLY"][: len(positional)] == positional, name
        assert {own for own, *_ in parameters} <= {own for own, *_ in now[name]}, name
        required_then, required_now = ({own for own, _, needed in each if needed} for each in (parameters, now[name]))
        assert required_now <= required_then, name


@pytest.mark.parametrize(("file", "expected"), STORED_SCENES, ids=[str(file)[-22:] for file, _ in STORED_SCENES])
def test_stored_scenes_open_as_they_did(file, expected):
    assert library.open_scene(file).model.locate(300, 200, 100) == pytest.approx(expected, abs=1e-9)


def test_stored_corrections_designs_and_hdf5_open(satcli):
    satcli("destripe", STORED / "v1/map.h5", "--corrections", STORED / "v1/corrections.json", "-o", "a.tif")
    assert np.array_equal(read_tif("a.tif"), [[10, 22, 14], [10, 22, 14]])
    report = satcli("simulate-quality", "--design", STORED / "v1/design.toml", "--json").report
    assert report["snr"] == pytest.approx(302.3, abs=0.1)


def test_stored_tags_heights_and_no_data_values_hold(caplog):
    assert library.open_scene(STORED / "v2/gcps.json").read().mask[0, 0, :2].tolist() == [True, False]
    assert library.open_scene(STORED / "v1/pushbroom.json").model.default_height_m == 0
    assert library.open_scene(STORED / "v2/mean-height.json").model.default_height_m == 500
    assert library.info(STORED / "v2/map.h5").report["band_details"][0]["tags"] == {"": {"wavelength": "865"}}
    assert not caplog.text
