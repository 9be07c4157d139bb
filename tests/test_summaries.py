"""What a person sees. The fixture `satcli` also holds every report of every other test to 15 lines."""

import os
import pty
import subprocess

import pytest
from support import SAMPLES, SATCLI

from satcli.cli.summaries import block_summary, words

PASSES = [SAMPLES / "left.json", SAMPLES / "right.json"]
BUDGET = ["simulate-quality", "--design", SAMPLES / "reference-camera.toml"]


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        (words.number(1234.56), "1,235"),
        (words.number(100.0), "100"),
        (words.number(-0.012345), "-0.0123"),
        (words.number(-0.0), "0"),
        (words.length(1693.2), "1.69 km"),
        (words.percent(0.99996), "99.9 %"),
        (words.shift(-4.27, 2.5), "4.27 px left and 2.5 px down"),
        (words.shift(0.001, -1), "1 px up"),
        (words.change("roll_rad", 0.0089), "roll +0.51°"),
        (words.change("along_m_s2", -2e-4), "along the track -0.0002 m/s2"),
        (words.change("clock_offset_s", 2.97), "clock +2.97 s"),
        (words.change("k1", -0.1), "k1 -0.1"),
        (words.place(-80.19, -25.76), "25.7600° S, 80.1900° W"),
        (words.some(range(9)), "0, 1, 2, 3, 4, 5 and 3 more"),
        (
            words.grid({"crs": "EPSG:2263", "res": [2, 3], "cols": 1, "rows": 2}),
            "1 × 2 pixels of 2 × 3 US survey foot, in EPSG:2263",
        ),
    ],
)
def test_numbers_in_words(said, expected):
    assert said == expected


def test_a_block_has_one_summary_with_its_verdict_first(satcli):
    job = [
        "bundle-adjust",
        *PASSES,
        "--gcps",
        SAMPLES / "control.csv",
        "--check",
        SAMPLES / "check.csv",
        "-v",
        "--json",
    ]
    result = satcli(*job)
    warning, verdict, *details = result.err.splitlines()
    assert (
        "G07" in warning
        and verdict.startswith("2 scenes: adjusted; expected error 2.6")
        and verdict.endswith("1 warning")
    )
    assert details[0].startswith("  24 check points: 4.39 m RMS") and len(details) < 10 and "_" not in "".join(details)
    assert satcli(*job, "--skip-existing").err == "2 scenes: up to date, and kept\n"


def test_fifty_scenes_still_fit_a_screen_and_the_worst_is_named(satcli):
    one = satcli("bundle-adjust", SAMPLES / "vendor.tif", "--gcps", SAMPLES / "field.csv", "--json").report
    lines = block_summary([f"s{k}" for k in range(50)], [one | {"uncertainty_px": 1 + (k == 31)} for k in range(50)])
    assert len(lines) < 15 and "2 px" in lines[0] and "  s31: expected error 2 px" in "\n".join(lines)


def test_a_budget_is_in_words_on_a_terminal_and_by_key_in_a_pipe(satcli):
    assert "\n  snr: 302.2" in satcli(*BUDGET).out
    ours, theirs = pty.openpty()
    subprocess.run([SATCLI, *BUDGET], stdout=theirs, stderr=theirs, check=True)
    lines = os.read(ours, 4000).decode().splitlines()
    os.close(ours), os.close(theirs)
    assert lines[0] == "design: 0.989 m pixels at the nadir, MTF 0.14 at Nyquist, SNR 302, NIIRS 4.2 (GIQE 5)"
    assert len(lines) < 10
