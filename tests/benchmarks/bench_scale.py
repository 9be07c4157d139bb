import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
from bench_adjustment import write_block
from bench_compositing import write_bundle, write_raw_scenes
from bench_maps import VENTOUX, ventoux_scene
from flights import Flight
from harness import ROOT, SATCLI, measure, real, show
from PIL import Image
from support import as_csv, read_tif, write_sidecar, write_tif

SAMPLES = ROOT / "sample_data"


def bench_batch(folder):
    """register-landmarks on 40 scenes"""
    for index in range(40):
        for suffix in (".tif", ".tif.json"):
            shutil.copy(SAMPLES / f"disk{suffix}", folder / f"s{index}{suffix}")
    out, files = folder / "out", []

    def timed(*options):
        shutil.rmtree(out, ignore_errors=True)
        cost = measure(SATCLI, "register-landmarks", *sorted(folder.glob("*.tif")), "-o", out, *options, repeats=1)
        files.append({file.name: file.read_bytes() for file in out.iterdir()})
        return cost.seconds

    single, double = timed("--threads", 1), timed("--jobs", 2)
    show("one job on one thread", f"{single:7.2f} s")
    show("--jobs 2", f"{double:7.2f} s   {double / single:.2f} of that")
    dask, record = Path(SATCLI).with_name("dask"), folder / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", record]
    roles = [["scheduler", "--port", "0"], *[["worker", "--no-nanny", "--nthreads", "1"]] * 2]
    cluster = [subprocess.Popen([dask, *role, *common], stderr=subprocess.DEVNULL) for role in roles]
    try:
        time.sleep(6)
        address = record.read_text().split('"address": "')[1].split('"')[0]
        show("--scheduler, two workers", f"{timed('--scheduler', address):7.2f} s")
    finally:
        for process in cluster:
            process.kill()
    show("identical files", files[0] == files[1] == files[2])


def _commands(folder, times):
    """Each command on an input of ``times`` the usual size: 2000 × 2000 pixels, or 50,000 points."""
    rng, out, count = np.random.default_rng(0), ["-o", f"{folder}/out/"], 50_000 * times
    scene, disk = ventoux_scene(folder, 2000, 2000 * times), folder / "disk.tif"
    (folder / "px.csv").write_text(as_csv(col=rng.uniform(0, 2000, count), row=rng.uniform(0, 2000, count)))
    (folder / "ll.csv").write_text(as_csv(lon=rng.uniform(5.2, 5.3, count), lat=rng.uniform(44.1, 44.2, count)))
    flight, t = Flight(), np.linspace(-500, 500, 2000 * times + 1)
    (folder / "e.csv").write_text(
        as_csv(time=flight.stamps(t), **dict(zip(("x", "y", "z", "vx", "vy", "vz"), flight.state(t), strict=True)))
    )
    scenes, _ = write_block(folder, 10_000 * times, scenes=50)
    goes = real("geostationary/fulldisk/GOES17_FD_CH13_20200727T003031Z.jpg")
    side = round(5424 * (times / 10) ** 0.5)
    write_tif(disk, np.asarray(Image.open(goes).convert("L").resize((side, side), Image.BOX)))
    centre = (side - 1) / 2
    write_sidecar(
        f"{disk}.json",
        {
            "type": "geostationary",
            "sub_lon_deg": -137,
            "sweep": "x",
            "step_rad": 0.303744 / side,
            "centre_col": centre,
            "centre_row": centre,
        },
    )
    pixels = read_tif(scene)
    bands = write_tif(folder / "raw-bands.tif", np.array([np.roll(pixels, (3 * k, -2 * k), (0, 1)) for k in range(3)]))
    return {
        "info": [scene],
        "init": [scene, "--origin", "1,1", *out],
        "fit-rpc": [scene, *out],
        "assess": [scene],
        "quicklook": [scene, *out],
        "destripe": [scene, *out],
        "restore": [scene, "--mtf", 0.15, *out],
        "rectify": [scene, "--dem", real(f"{VENTOUX}/N44E005.hgt"), *out],
        "calibrate": [scene, "--to", "radiance", "--gain", 0.1, *out],
        "align-bands": [bands, *out],
        "pansharpen": [*write_bundle(folder, 2000, 2000 * times), *out],
        "mosaic": [*write_raw_scenes(folder, 2 * times, 2, 1000), "--dem", real(f"{VENTOUX}/N44E005.hgt"), *out],
        "simulate-quality": [scene, "--mtf", 0.15, "--snr", 20, *out],
        "measure-quality": [scene, *out],
        "register-landmarks": [disk, *out],
        "match": [*(real(f"pushbroom/pleiades_reunion_stereo/img_0{k}.tif") for k in (1, 2)), "--count", 500 * times],
        "locate": [scene, "--points", folder / "px.csv"],
        "project": [scene, "--points", folder / "ll.csv"],
        "intersect": [*scenes, "--points", folder / "ties.csv"],
        "bundle-adjust": [*scenes, "--gcps", folder / "gcps.csv", "--ties", folder / "ties.csv", *out],
        "fit-orbit": ["--ephemeris", folder / "e.csv", *out],
    }


def bench_scale(folder):
    """each command at its usual size, and at ten times that"""
    costs = [
        {name: measure(SATCLI, name, *args, repeats=1) for name, args in _commands(folder, times).items()}
        for times in (1, 10)
    ]
    for name, usual in costs[0].items():
        show(name, f"{usual} | {costs[1][name]}")
