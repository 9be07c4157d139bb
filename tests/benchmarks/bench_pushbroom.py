import numpy as np
from bench_maps import ventoux_scene
from flights import Flight
from harness import SATCLI, Unavailable, best_seconds, large_scene, measure, race, real, remover, show
from support import write_sidecar

from satcli import open_scene
from satcli.adjustment.rpc_fit import fit_rpc
from satcli.scene.sidecar import model_to_plain
from satcli.sensors.telemetry import fit_telemetry

COUNT = 1_000_000


def rates(label, locate, project, size):
    col, row, height = np.random.default_rng(0).uniform(0, [[size[0] - 1], [size[1] - 1], [1000]], (3, COUNT))
    lon, lat = locate(col, row, height)
    speeds = 1 / best_seconds(lambda: locate(col, row, height)), 1 / best_seconds(lambda: project(lon, lat, height))
    show(label, f"locate {speeds[0]:6.2f}, project {speeds[1]:6.2f}")


def bench_points(folder):
    """millions of points a second, as library calls"""
    models = {
        "a 117,760-line pass": fit_telemetry(Flight().telemetry()).model,
        "SPOT-5, 6000 look angles": open_scene(real("pushbroom/spot5_hrg_tehran/spot5-1.geom")).model,
        "WorldView-2, aberration and refraction": open_scene(real("pushbroom/wv2_stereo_mojave/wv_mvp_1.xml")).model,
        "RPC": open_scene(file := next(real("pushbroom/pleiades_ventoux_stereo").glob("RPC_*"))).model,
    }
    for label, model in models.items():
        rates(label, model.locate, model.project, model.size)
    try:
        from shareloc.geomodels import GeoModel
    except ImportError as error:
        raise Unavailable("shareloc is not installed") from error
    for kind in ("RPC", "RPCoptim"):
        peer = GeoModel(str(file), kind)
        rates(
            f"shareloc {kind}",
            lambda col, row, height, peer=peer: np.ascontiguousarray(peer.direct_loc_h(row, col, height)[:, :2].T),
            peer.inverse_loc,
            models["RPC"].size,
        )


def bench_pushbroom(folder):
    """rectify through a physical model and through its RPC; then a whole pass"""
    out, model = folder / "out.tif", open_scene(real("pushbroom/wv1_belgium/rpc_WV1.xml")).model.cropped(9000, 9000)
    image, costs = large_scene(folder / "scene.tif", 10_000, 10_000), []
    for each in (fit_rpc(model, (10_000, 10_000))[0], model):
        scene = write_sidecar(folder / "scene.json", model_to_plain(each), image)
        command = [SATCLI, "rectify", scene, "--height", 100, "--co", "COMPRESS=NONE", "-o", out]
        costs.append(measure(*command, before=remover(out), repeats=5))
        show(f"10,000², {each.type}", f"{costs[-1]}   {costs[-1].seconds / costs[0].seconds:.2f} × the RPC's time")
    model = fit_telemetry(Flight().telemetry()).model
    scene = write_sidecar(folder / "pass.json", model_to_plain(model), large_scene(image, *model.size))
    show("2592 × 117,760", measure(SATCLI, "rectify", scene, "-o", out, repeats=1))


def bench_tables(folder):
    """a million rows of CSV through an RPC, as whole commands from standard input"""
    scene, rng = ventoux_scene(folder, 100, 100), np.random.default_rng(0)
    col, row, height = rng.uniform(0, [[30_000], [30_000], [1000]], (3, COUNT))
    lon, lat = open_scene(scene).model.locate(col, row, height)
    jobs = {"project": ("lon,lat,height", lon, lat, "%.9f", "-i"), "locate": ("col,row,height", col, row, "%.3f", "")}
    for name, (header, x, y, digits, inverse) in jobs.items():
        table, formats = np.column_stack([x, y, height]), (digits, digits, "%.2f")
        np.savetxt(folder / "a.csv", table, formats, ",", header=header, comments="")
        np.savetxt(folder / "a.txt", table, formats, " ")
        commands = {
            f"satcli {name}": f"{SATCLI} {name} {scene} < {folder}/a.csv",
            "gdaltransform -rpc": f"gdaltransform -rpc {inverse} {scene} < {folder}/a.txt",
        }
        race({label: ["sh", "-c", command] for label, command in commands.items()}, repeats=3)
