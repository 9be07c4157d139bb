import shutil

import numpy as np
from flights import Flight
from harness import ROOT, SATCLI, measure, race, release, show
from support import as_csv, write_sidecar

from satcli.scene.sidecar import model_to_plain
from satcli.sensors.telemetry import fit_telemetry


def write_block(folder, observations, scenes=50):
    """Pushbroom scenes from several sides over one strip. Each tie point is seen in four, and 1 % of the rays are wrong."""
    rng, models = np.random.default_rng(0), []
    for index, lon_deg in enumerate(np.linspace(124, 131, scenes)):
        flight = Flight(30, lon_deg, float(np.degrees(np.arctan((lon_deg - 127.5) * 0.13))))
        models.append(fit_telemetry(flight.telemetry()).model)
        write_sidecar(folder / f"s{index}.json", model_to_plain(fit_telemetry(flight.telemetry(rng)).model))
    count = observations // 4
    ground = rng.uniform([[127.4], [35.95], [0]], [[127.6], [36.05], [800]], (3, count))
    point, scene = (
        np.repeat(np.arange(count), 4),
        (rng.integers(0, scenes, (count, 1)) + np.array([0, 11, 24, 38])).ravel() % scenes,
    )
    pixel = rng.normal(0, 0.5, (2, 4 * count)) + 30 * (rng.random(4 * count) < 0.01)
    for index, model in enumerate(models):
        pixel[:, scene == index] += model.project(*ground[:, point[scene == index]])
    columns = {"id": point, "image": np.char.add("s", scene.astype(str)), "col": pixel[0], "row": pixel[1]}
    control, seen = point < 100, np.isfinite(pixel[0])
    (folder / "ties.csv").write_text(as_csv(**{name: values[~control & seen] for name, values in columns.items()}))
    columns |= dict(zip(("lon", "lat", "height"), ground[:, point], strict=True))
    (folder / "gcps.csv").write_text(as_csv(**{name: values[control & seen] for name, values in columns.items()}))
    return [folder / f"s{index}.json" for index in range(scenes)], int(seen.sum())


def bench_adjustment(folder):
    """50 pushbroom scenes with control and ties; then a frame with no yaw"""
    for observations, repeats in ((10_000, 5), (100_000, 1)):
        scenes, count = write_block(folder, observations)
        job = [
            "bundle-adjust",
            *scenes,
            "--gcps",
            folder / "gcps.csv",
            "--ties",
            folder / "ties.csv",
            "-o",
            folder / "out",
        ]
        commands = {f"bundle-adjust, {count:,} observations": [SATCLI, *job]}
        if earlier := release(folder, "a8fe8cd"):
            commands["the same in satcli 0.2.0"] = [*earlier, *job]
        race(commands, repeats, lambda: shutil.rmtree(folder / "out", ignore_errors=True))
    show(
        "register-landmarks, KITSAT-1",
        measure(SATCLI, "register-landmarks", ROOT / "sample_data/kitsat1.tif", "-o", folder, repeats=1),
    )
