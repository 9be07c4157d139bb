import io
from contextlib import redirect_stdout

import numpy as np
import rasterio
from harness import ROOT, SATCLI, Unavailable, best_seconds, large_scene, measure, remover, show

from satcli.cli.main import run

DESIGN = ["--design", ROOT / "sample_data/reference-camera.toml", "--stages", "mtf,noise"]


def bench_simulate(folder):
    """the reference camera's blur and noise"""
    out, scene = folder / "out.tif", large_scene(folder / "a.tif", 10_000, 10_000)
    show(
        "satcli simulate-quality, 10,000²",
        measure(SATCLI, "simulate-quality", scene, *DESIGN, "-o", out, before=remover(out), repeats=1),
    )
    command = ["simulate-quality", large_scene(scene, 4096, 4096), *DESIGN, "-o", out]
    whole = measure(SATCLI, *command, before=remover(out))
    show("satcli simulate-quality, 4096², the whole command", whole)
    with redirect_stdout(io.StringIO()):
        warm = best_seconds(lambda: run(list(map(str, command))), 3)
    show("the same warm, files included", f"{warm:7.2f} s")
    try:
        from pybsm.simulation import Scenario, Sensor, SystemOTFSimulator
    except ImportError as error:
        raise Unavailable("pybsm is not installed") from error
    optics = {"D": 0.6, "f": 9.0, "p_x": 13e-6, "eta": 0.3, "opt_trans_wavelengths": np.array([0.5e-6, 0.9e-6])}
    sensor = Sensor(
        name="reference", int_time=32 * 145e-6, read_noise=50, s_x=3e-7, s_y=3e-7, max_n=250_000, bit_depth=10, **optics
    )
    scenario = Scenario(name="high", ihaze=1, altitude=20_000, ground_range=0)
    peer = SystemOTFSimulator(
        sensor=sensor, scenario=scenario, add_noise=True, use_reflectance=True, reflectance_range=np.array([0.05, 0.5])
    )
    with rasterio.open(scene) as file:
        pixels = file.read(1)
    seconds = best_seconds(lambda: peer.simulate_image(pixels, 13e-6 / 9 * 20_000), 3)
    show(
        "pyBSM, 4096², warm, in memory",
        f"{seconds:7.2f} s   {seconds / warm:.2f} × satcli's warm time, {seconds / whole.seconds:.2f} × its command",
    )
