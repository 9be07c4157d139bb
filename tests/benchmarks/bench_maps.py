import json
import shutil
import zipfile

import numpy as np
import rasterio
from delivery_files import write_til, zipped
from harness import SATCLI, in_turns, large_scene, measure, race, real, remover, show

VENTOUX = "pushbroom/pleiades_ventoux_stereo"


def creation(options):
    return [word for option in options.split() for word in ("-co", option)]


DEFLATE = creation("COMPRESS=DEFLATE PREDICTOR=2 ZLEVEL=1 NUM_THREADS=2")


def ventoux_scene(folder, cols=10_000, rows=10_000, **options):
    """With the RPC in its tags, so that GDAL and satcli read the same file."""
    from satcli import open_scene
    from satcli.io.vendors.rpc import rpc_to_keys

    path = large_scene(folder / f"scene{rows}.tif", cols, rows, **options)
    with rasterio.open(path, "r+") as file:
        file.update_tags(ns="RPC", **rpc_to_keys(open_scene(next(real(VENTOUX).glob("RPC_*"))).model))
    return path


def onto_utm():
    return ["--dem", real(f"{VENTOUX}/N44E005.hgt"), "--crs", "EPSG:32631", "--res", 0.5]


def gdalwarp():
    """The same map as onto_utm asks of satcli, on two threads."""
    terrain = ["-to", f"RPC_DEM={real(f'{VENTOUX}/N44E005.hgt')}", "-to", "RPC_DEM_SRS=EPSG:4326+5773"]
    grid = ["-t_srs", "EPSG:32631", "-tr", 0.5, 0.5]
    return ["gdalwarp", "-q", "-rpc", "-multi", "-wo", "NUM_THREADS=2", "-r", "cubic", *terrain, *grid]


def bench_rectify(folder):
    """10,000² uint16, Ventoux RPC, SRTM, 0.5 m UTM, cubic, two threads"""
    scene, out, tiled = ventoux_scene(folder), folder / "out.tif", ["-co", "TILED=YES"]
    ours, warp = [SATCLI, "rectify", scene, *onto_utm(), "--threads", 2, "-o", out], [*gdalwarp(), scene, out]
    quick, clear = [*warp, "-et", 0.125], remover(out)
    uncompressed = {
        "satcli rectify, uncompressed": [*ours, "--co", "COMPRESS=NONE"],
        "the same with the OpenCV kernel": ["env", "SATCLI_KERNEL=opencv", *ours, "--co", "COMPRESS=NONE"],
        "gdal_translate (a plain copy)": ["gdal_translate", "-q", *tiled, scene, out],
        "gdalwarp -rpc -multi -et 0.125": [*quick, *tiled],
    }
    race(uncompressed, before=clear)
    race({"satcli rectify, deflated": ours, "gdalwarp -et 0.125, deflated alike": [*quick, *tiled, *DEFLATE]}, 3, clear)
    cog = [*quick, "-of", "COG", *creation("COMPRESS=DEFLATE PREDICTOR=YES RESAMPLING=AVERAGE NUM_THREADS=2")]
    cogs = {"satcli rectify --cog": [*ours, "--cog"], "gdalwarp -et 0.125 -of COG": cog}
    cogs["the same at LEVEL=1"] = [*cog, "-co", "LEVEL=1"]
    race(cogs, 2, clear)
    for label, command in cogs.items():
        measure(*command, before=clear, repeats=1)
        show(f"{label}: the file", f"{out.stat().st_size / 1e6:7.1f} MB")
    show("gdalwarp -rpc -multi, exact and uncompressed", measure(*warp, *tiled, before=clear, repeats=1))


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
    commands = {
        label: [SATCLI, "rectify", source, *onto_utm(), "-o", folder / "out.tif"] for label, source in sources.items()
    }
    costs = in_turns(commands, 4, remover(folder / "out.tif"))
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
