import shutil

import numpy as np
import rasterio
from bench_maps import DEFLATE, VENTOUX, gdalwarp, onto_utm
from harness import SATCLI, large_scene, measure, race, real, remover, show
from support import write_tif

UTM = {"crs": "EPSG:32631", "tiled": True}


def gdal_script(name):
    """Debian's scripts need Debian's Python, which a virtual environment hides."""
    return ["/usr/bin/python3", shutil.which(name)] if shutil.which(name) else [name]


def write_bundle(folder, cols, rows):
    """A pan at 0.5 m and four bands at 2 m, which are its block means with gains and a pattern of their own."""
    pan = large_scene(folder / "pan.tif", cols, rows, transform=rasterio.Affine(0.5, 0, 6e5, 0, -0.5, 49e5), **UTM)
    with rasterio.open(pan) as file:
        low = file.read(1, out_shape=(rows // 4, cols // 4), resampling=rasterio.enums.Resampling.average)
    bands = np.array([gain * low + 0.2 * np.roll(low, 97 * k + 50, 1) for k, gain in enumerate((0.6, 0.7, 0.8, 1.1))])
    return pan, write_tif(folder / "bands.tif", bands.astype("u2"), (6e5, 2, 0, 49e5, 0, -2), **UTM)


def write_raw_scenes(folder, across, down, side):
    """Crops of one Pléiades scene's RPC, which overlap by a tenth."""
    from satcli import open_scene
    from satcli.io.vendors.rpc import rpc_to_keys

    model, pixels = open_scene(next(real(VENTOUX).glob("RPC_*"))).model, large_scene(folder / "pixels.tif", side, side)
    paths = [folder / f"raw{index}.tif" for index in range(across * down)]
    for index, path in enumerate(paths):
        shutil.copy(pixels, path)
        with rasterio.open(path, "r+") as file:
            part = model.cropped(*(0.9 * side * k for k in divmod(index, down)))
            file.update_tags(ns="RPC", **rpc_to_keys(part.exact_rpc))
    return paths


def bench_pansharpen(folder):
    """a 10,000² uint16 pan and four bands, as maps, cubic, two threads"""
    inputs, out = write_bundle(folder, 10_000, 10_000), folder / "out.tif"
    peer = [*gdal_script("gdal_pansharpen.py"), "-q", *inputs, out, "-threads", "ALL_CPUS", "-co", "TILED=YES"]
    for compression, more in (("NONE", []), ("DEFLATE", DEFLATE)):
        ours = [SATCLI, "pansharpen", *inputs, "-o", out, "--co", f"COMPRESS={compression}"]
        commands = {f"satcli pansharpen, {compression}": ours, "gdal_pansharpen -threads ALL_CPUS": peer + more}
        race(commands, before=remover(out))


def bench_mosaic(folder):
    """raw uint16 scenes that overlap by a tenth, Ventoux RPC, SRTM, 0.5 m UTM, cubic, uncompressed, two threads"""
    out = folder / "out.tif"
    options = [*onto_utm(), "--co", "COMPRESS=NONE", "-o", out]
    scenes = write_raw_scenes(folder, 2, 2, 5000)
    commands = {
        "satcli mosaic, four of 5000², feathered": [SATCLI, "mosaic", *scenes, *options],
        "the same with --balance": [SATCLI, "mosaic", *scenes, *options, "--balance"],
        "gdalwarp -rpc -multi -et 0.125, last on top": [*gdalwarp(), "-et", 0.125, "-co", "TILED=YES", *scenes, out],
    }
    race(commands, before=remover(out))
    scenes = write_raw_scenes(folder, 20, 10, 1000)
    for more in ([], ["--balance"]):
        cost = measure(SATCLI, "mosaic", *scenes, *options, *more, before=remover(out), repeats=1)
        show(f"satcli mosaic, 200 of 1000² {''.join(more)}", cost)
    pan, bands = write_bundle(folder, 2000, 2000)
    with rasterio.open(bands) as file:
        files = [
            write_tif(folder / f"b{k}.tif", file.read(k % 4 + 1), file.transform.to_gdal(), **UTM) for k in range(200)
        ]
    show(
        "satcli pansharpen, 2000² and 200 files of a band",
        measure(SATCLI, "pansharpen", pan, *files, "-o", out, before=remover(out), repeats=1),
    )
