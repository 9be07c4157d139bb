import json
import os
import shutil

import numpy as np
from harness import SATCLI, Unavailable, measure, real, show
from stereo_scenes import hills, write_rpc_view
from stereo_scores import score
from support import write_tif

REUNION = "pushbroom/pleiades_reunion_stereo/"


def with_cpu(cost):
    return f"{cost}, {cost.cpu_seconds:6.1f} s of CPU"


def bench_stereo(folder):
    """The Réunion pair, beside CARS. CARS names its program, which needs an environment of its own."""
    views, output = [real(REUNION + f"img_0{k}.tif") for k in (1, 2)], folder / "dsm.tif"
    ours = measure(SATCLI, "stereo", *views, "-o", output, repeats=5)
    show("satcli stereo", with_cpu(ours))
    show("satcli stereo --threads 1", with_cpu(measure(SATCLI, "stereo", *views, "-o", output, "--threads", 1)))
    score(output, real(REUNION + "dsm.tif"))
    if not (cars := shutil.which(os.environ.get("CARS", "cars"))):
        raise Unavailable("CARS is not installed: pip install cars, in an environment of its own")
    # Without a DEM it stops on this pair, whose ground lies 1000 m above the RPCs' mean height.
    level = write_tif(
        folder / "a.tif", np.full((200, 200), 2320, "f4"), (55.6, 5e-4, 0, -21.18, 0, -5e-4), crs="EPSG:4326"
    )
    settings = {
        "input": {
            "sensors": {view.stem: {"image": str(view)} for view in views},
            "initial_elevation": {"dem": str(level)},
        },
        "output": {"directory": str(folder / "cars"), "geoid": False},
    }
    for label, orchestrator in (
        ("in one process", {"mode": "sequential"}),
        ("two workers", {"mode": "multiprocessing", "nb_workers": 2}),
    ):
        (folder / "cars.json").write_text(json.dumps(settings | {"orchestrator": orchestrator}))
        theirs = measure(cars, folder / "cars.json", repeats=1, before=lambda: shutil.rmtree(folder / "cars", True))
        show(f"cars, {label}", f"{with_cpu(theirs)}: {theirs.cpu_seconds / ours.cpu_seconds:.0f} times as much")
        score(folder / "cars/dsm/dsm.tif", real(REUNION + "dsm.tif"))


def bench_stereo_growth(folder):
    """Simulated pairs of 1024² pixels, and of ten times that area."""
    ground = hills(3400, 1.0)
    for side in (1024, 3240):
        views = [write_rpc_view(folder / f"{k}.tif", ground, (0.04, 0.15 - 0.3 * k), side) for k in range(2)]
        for options in ([], ["-j", 2]):
            cost = measure(SATCLI, "stereo", *views, *options, "-o", folder / "dsm.tif", repeats=2)
            show(f"{side}² {' '.join(map(str, options))}", with_cpu(cost))
