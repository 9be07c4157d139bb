import shutil

import numpy as np
import rasterio
from bench_maps import VENTOUX
from harness import SATCLI, large_scene, measure, real, remover, show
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


def beside(label, cost, ours):
    show(label, f"{cost}   {cost.seconds / ours.seconds:.2f} × satcli's time")


def bench_pansharpen(folder):
    """a 10,000² uint16 pan and four bands, as maps, cubic, two threads"""
    inputs, out = write_bundle(folder, 10_000, 10_000), folder / "out.tif"
    peer = [*gdal_script("gdal_pansharpen.py"), "-q", *inputs, out, "-threads", "ALL_CPUS", "-co", "TILED=YES"]
    deflate = [
        word for key in ("COMPRESS=DEFLATE", "PREDICTOR=2", "ZLEVEL=1", "NUM_THREADS=2") for word in ("-co", key)
    ]
    for label, own, other in (("uncompressed", "NONE", []), ("deflated", "DEFLATE", deflate)):
        ours = measure(SATCLI, "pansharpen", *inputs, "-o", out, "--co", f"COMPRESS={own}", before=remover(out))
        show(f"satcli pansharpen, {label}", ours)
        beside(f"gdal_pansharpen -threads ALL_CPUS, {label}", measure(*peer, *other, before=remover(out)), ours)


def bench_mosaic(folder):
    """raw uint16 scenes that overlap by a tenth, Ventoux RPC, SRTM, 0.5 m UTM, cubic, uncompressed, two threads"""
    dem, out = real(f"{VENTOUX}/N44E005.hgt"), folder / "out.tif"
    options, clear = (
        ["--dem", dem, "--crs", "EPSG:32631", "--res", 0.5, "--co", "COMPRESS=NONE", "-o", out],
        remover(out),
    )
    scenes = write_raw_scenes(folder, 2, 2, 5000)
    ours = measure(SATCLI, "mosaic", *scenes, *options, before=clear, repeats=5)
    show("satcli mosaic, four of 5000², feathered", ours)
    show("the same with --balance", measure(SATCLI, "mosaic", *scenes, *options, "--balance", before=clear))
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
        "-et",
        0.125,
    ]
    warp += ["-to", "RPC_DEM_SRS=EPSG:4326+5773", "-t_srs", "EPSG:32631", "-tr", 0.5, 0.5, "-co", "TILED=YES"]
    beside("gdalwarp -rpc -multi -et 0.125, last on top", measure(*warp, *scenes, out, before=clear), ours)
    scenes = write_raw_scenes(folder, 20, 10, 1000)
    for more in ([], ["--balance"]):
        show(
            f"satcli mosaic {' '.join(more)}, 200 of 1000²",
            measure(SATCLI, "mosaic", *scenes, *options, *more, before=clear, repeats=1),
        )
