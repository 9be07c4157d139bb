"""Count how the quaternions of made-up passes are read, for the table in man/telemetry.md. Run it as a script."""

import collections
import contextlib
import logging
import tempfile
from pathlib import Path

import numpy as np
from logged_passes import CAMERA, SECONDS, Pass

import satcli
from satcli.errors import SatcliError

SEEDS = range(2000, 2400)
KEYWORDS = ("attitude_frame", "quaternion_order", "quaternion_sense")


def outcome(flight, noise_rad, stated):
    logs = {"ephemeris": "e.csv", "attitude": "a.csv", "sensor": "c.toml", "first_line_time": flight.start + "Z"}
    try:
        model = satcli.fit_orbit(**logs, **dict(zip(KEYWORDS, stated, strict=False)), strict=True).model
    except SatcliError:
        return "refused, or a warning"
    return "right and silent" if flight.error_m(model) < 60 + 6e6 * noise_rad else "wrong and silent"


def trials(seed):
    """Yield what was stated of one pass, and what came of it."""
    rng = np.random.default_rng(seed)
    flight, noise_rad = Pass.drawn(rng), rng.choice([1e-6, 3e-5, 3e-4])
    frame = str(rng.choice(["earth-fixed", "earth-fixed", "teme", "j2000", "orbit"]))
    order = str(rng.choice(["scalar-last", "scalar-last", "scalar-first"]))
    sense = str(rng.choice(["body-to-frame", "body-to-frame", "frame-to-body"]))
    flight.write("e.csv", flight.positions())
    flight.write("a.csv", flight.quaternions(SECONDS, frame, order, sense, rng.normal(0, noise_rad, (len(SECONDS), 3))))
    others = [own for own in ("earth-fixed", "teme", "orbit") if own != frame.replace("j2000", "teme")]
    statements = {
        "the right reading": (frame, order, sense),
        f"nothing, {'Earth-fixed' if frame == 'earth-fixed' else 'others'}": (),
        "a wrong frame": (str(rng.choice(others)),),
    }
    if frame != "orbit":
        statements["the wrong sense"] = (frame, order, "-".join(sense.split("-")[::-1]))
    for name, stated in statements.items():
        yield name, outcome(flight, noise_rad, stated)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("c.toml").write_text(CAMERA)
        counts = collections.Counter(trial for seed in SEEDS for trial in trials(seed))
    for (name, result), count in sorted(counts.items()):
        print(f"{name}: {result}: {count}")
