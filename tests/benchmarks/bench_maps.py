import json
import shutil
import zipfile

import numpy as np
import rasterio
from delivery_files import write_til, zipped
from harness import SATCLI, Cost, large_scene, measure, real, remover, show

VENTOUX = "pushbroom/pleiades_ventoux_stereo"


def ventoux_scene(folder, cols=10_000, rows=10_000, **options):
    """With the RPC in its tags, so that GDAL and satcli read the same file."""
    from satcli import open_scene
    from satcli.io.vendors.rpc import rpc_to_keys

    path = large_scene(folder / f"scene{rows}.tif", cols, rows, **options)
    with rasterio.open(path, "r+") as file:
        file.update_tags(ns="RPC", **rpc_to_keys(open_scene(next(real(VENTOUX).glob("RPC_*"))).model))
    return path


def bench_rectify(folder):
    """10,000² uint16, Ventoux RPC, SRTM, 0.5 m UTM, cubic, uncompressed, two threads"""
    scene, dem, out = ventoux_scene(folder), real(f"{VENTOUX}/N44E005.hgt"), folder / "out.tif"
    clear = remover(out)
    options = ["--dem", dem, "--crs", "EPSG:32631", "--res", 0.5, "--threads", 2, "-o", out]
    ours = measure(SATCLI, "rectify", scene, *options, "--co", "COMPRESS=NONE", before=clear, repeats=5)
    show("satcli rectify", ours)
    show("satcli rectify, compressed", measure(SATCLI, "rectify", scene, *options, before=clear))
    warp = [
        "gdalwarp",
        "-q",
        "-rpc",
        "-multi",
        "-wo",
        "NUM_THREADS=2",
        "-to",
        f"RPC_DEM={dem}",
        "-r",
        "cubic",
    ]
    warp += ["-to", "RPC_DEM_SRS=EPSG:4326+5773", "-t_srs", "EPSG:32631", "-tr", 0.5, 0.5, "-co", "TILED=YES"]
    peers = {
        "gdal_translate (a plain copy)": measure("gdal_translate", "-q", "-co", "TILED=YES", scene, out, before=clear),
        "gdalwarp -rpc -multi -et 0.125": measure(*warp, "-et", 0.125, scene, out, before=clear),
        "gdalwarp -rpc -multi": measure(*warp, scene, out, before=clear, repeats=1),
    }
    for label, cost in peers.items():
        show(label, f"{cost}   {cost.seconds / ours.seconds:.2f} × satcli's time")


def bench_deliveries(folder):
    """the same scene and map with the default compression, from one file, from 3 × 3 tiles and from zips"""
    (single := folder / "single").mkdir()
    (tiles := folder / "tiles").mkdir()
    rng = np.random.default_rng(0)  # without noise, the mirrored scene would deflate far better than a real one
    scene = ventoux_scene(single, spoil=lambda part: part + rng.integers(0, 8, part.shape, "u2"))
    with rasterio.open(scene) as file:
        write_til(tiles, (file.width, file.height), "a", file.read(), side=4096)
    measure(SATCLI, "fit-rpc", scene, "-o", tiles / "a.RPB", "--overwrite", repeats=1)
    edited = zipped(single, folder / "edited.zip")  # adding the RPC has moved the TIFF's directory to its end
    measure("gdal_translate", "-q", "-co", "TILED=YES", scene, single / "a.tif", repeats=1)
    scene.unlink()
    sources = {
        "one file": single / "a.tif",
        "tiles": tiles,
        "one file in a stored zip": zipped(single, folder / "stored.zip", zipfile.ZIP_STORED),
        "one file in a deflated zip": zipped(single, folder / "deflated.zip"),
        "tiles in a deflated zip": zipped(tiles, folder / "tiles.zip"),
        "one file with its directory at the end, in a deflated zip": edited,
    }
    options = ["--dem", real(f"{VENTOUX}/N44E005.hgt"), "--crs", "EPSG:32631", "--res", 0.5, "-o", folder / "out.tif"]
    runs = {label: [] for label in sources}
    for _ in range(4):  # in turns, so that a slow spell of the machine falls on all alike
        for label, source in sources.items():
            runs[label].append(measure(SATCLI, "rectify", source, *options, before=remover(options[-1]), repeats=1))
    costs = {label: Cost(min(c.seconds for c in each), max(c.megabytes for c in each)) for label, each in runs.items()}
    for label, cost in costs.items():
        one = costs["one file"]
        show(
            label,
            f"{cost}   {cost.seconds / one.seconds:.2f} × the time, {cost.megabytes / one.megabytes:.2f} × the memory",
        )


def bench_landmarks(folder):
    """a 2712² GOES-16 disk, as a whole command"""
    name = "GOES16_FD_CH13_20200726T155024Z.jpg"
    model = json.loads(real("geostationary/fulldisk/navigation.json").read_text())[name]
    shutil.copy(real(f"geostationary/fulldisk/{name}"), folder)
    (folder / f"{name}.json").write_text(json.dumps({"satcli": 1, "model": {"type": "geostationary", **model}}))
    show("satcli register-landmarks", measure(SATCLI, "register-landmarks", folder / name, "-o", folder))
    show("satcli --help", measure(SATCLI, "--help"))
