"""Each tutorial runs alone in an empty folder, and ends where its text says, against the samples' own truth."""

import json
import re

import numpy as np
import pyproj
import pytest
from make_samples import DISK_ERROR_PX, VENDOR_ERROR_PX, cubesat_truth
from support import ROOT, SAMPLES
from test_manual import run_example

from satcli import open_scene

START, *TUTORIALS = (ROOT / "man/tutorials.md").read_text().split("\n## ")


def report(path):
    return json.loads(path.read_text())["report"]


def vendor(out):
    found = report(out / "vendor.bundle-adjust.json")
    moved = [found["parameters"][f"{axis}_offset_px"]["value"] for axis in ("col", "row")]
    assert moved == pytest.approx(np.negative(VENDOR_ERROR_PX), abs=0.25)
    assert (round(found["rms_before_px"]), round(found["uncertainty_px"], 1)) == (7, 0.2)


def telemetry(out):
    col, row = np.mgrid[0:400:21, 0:640:33].reshape(2, -1).astype(float)
    before_km, after_km = (
        np.sqrt(
            np.mean(pyproj.Geod(ellps="WGS84").inv(*scene.model.locate(col, row), *cubesat_truth(col, row))[2] ** 2)
        )
        / 1000
        for scene in map(open_scene, (out / "cubesat.json", out / "cubesat.register-landmarks.json"))
    )
    print(f"cubesat: {before_km:.1f} km RMS falls to {after_km:.2f}")
    assert 18 < before_km < 25 and after_km < 1


def weather(out):
    assert report(out / "disk.register-landmarks.json")["shift_px"] == pytest.approx(DISK_ERROR_PX, abs=0.15)


def stereo(out):
    assert report(out / "dsm.tif.json")["reference"]["before"]["rms_m"] == pytest.approx(0.25, abs=0.03)


def design(out):
    budget = report(out / "predicted.tif.json")["budget"]
    assert (round(budget["gsd_nadir_m"], 2), round(budget["mtf_nyquist_along"], 2), round(budget["snr"])) == (
        0.99,
        0.14,
        302,
    )
    assert report(out / "measured.json")["mtf_nyquist"] == pytest.approx(0.14, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "check"),
    list(zip(TUTORIALS, [vendor, telemetry, weather, stereo, design], strict=True)),
    ids=lambda part: getattr(part, "__name__", ""),
)
def test_the_tutorial_does_what_it_says(tmp_path, text, check):
    assert run_example(tmp_path, "sh", "\n".join(re.findall(r"(?s)```sh\n(.*?)```", START + text))) == ""
    kept, written = re.search(r'!\[.*?]\((\S+) "(\S+)"\)', text).groups()
    assert (ROOT / "man" / kept).is_file() and (tmp_path / written).is_file()
    check(tmp_path / "out")


def test_copying_the_samples_replaces_nothing(satcli, tmp_path):
    assert satcli("--copy-samples").out == satcli("--copy-samples").out == "sample_data\n"
    assert (tmp_path / "sample_data/disk.tif").read_bytes() == (SAMPLES / "disk.tif").read_bytes()
    (edited := tmp_path / "sample_data/cubesat.toml").write_text("mine")
    assert "cubesat.toml" in satcli("--copy-samples", status=2).err and edited.read_text() == "mine"
