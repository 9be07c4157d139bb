import numpy as np
import rasterio
from harness import SATCLI, Unavailable, best_seconds, large_scene, measure, remover, show


def striped_scene(path, cols, rows):
    offsets = np.random.default_rng(0).normal(40, 8, cols).clip(0)
    return large_scene(path, cols, rows, lambda part: (part + offsets).astype("u2"))


def with_oblique_stripes(path):
    offsets, first_row = np.random.default_rng(0).normal(40, 8, 13_000).clip(0), 0

    def striped(part):
        nonlocal first_row
        rows, first_row = first_row + np.arange(part.shape[-2]), first_row + part.shape[-2]
        across = np.arange(part.shape[-1]) + np.tan(np.radians(12)) * rows[:, None]
        return (part + np.interp(across, np.arange(len(offsets)), offsets)).astype("u2")

    return large_scene(path, 10_000, 10_000, striped)


def striped_cube(path, bands):
    rng = np.random.default_rng(0)
    with rasterio.open(large_scene(path, 700, 1000)) as file:
        ground = file.read(1)
    with rasterio.open(path, "w", "GTiff", 700, 1000, bands, dtype="uint16", interleave="band") as file:
        for band in range(bands):
            noise = rng.normal(40, 8, 700) + 2 * rng.standard_normal(ground.shape, "f4")
            file.write((ground * (1 + band / bands) + noise).astype("u2"), band + 1)
    return path


def bench_destripe(folder):
    """uint16 with an offset in each column"""
    out = folder / "out.tif"
    scene, clear = striped_scene(folder / "a.tif", 10_000, 10_000), remover(out)
    copy = measure("gdal_translate", "-q", "-co", "TILED=YES", scene, out, before=clear)
    ours = measure(SATCLI, "destripe", scene, "-o", out, before=clear)
    show("gdal_translate, 10,000²", copy)
    show("satcli destripe, 10,000²", f"{ours}   {ours.seconds / copy.seconds:.2f} × the copy's time")
    slanted = measure(SATCLI, "destripe", with_oblique_stripes(folder / "b.tif"), "-o", out, before=clear)
    show("satcli destripe, 10,000², stripes at 78°", f"{slanted}   {slanted.seconds / ours.seconds:.2f} × that")
    for bands in (50, 200):
        cube = striped_cube(folder / "cube.tif", bands)
        show(
            f"satcli destripe, 700 × 1000 × {bands} bands",
            measure(SATCLI, "destripe", cube, "-o", out, before=clear, repeats=1),
        )
    for rows in (11_776, 117_760):
        show(
            f"satcli destripe, 2592 × {rows:,}",
            measure(SATCLI, "destripe", striped_scene(scene, 2592, rows), "-o", out, before=clear, repeats=1),
        )
    ours = measure(SATCLI, "destripe", striped_scene(scene, 4096, 4096), "-o", out, before=clear)
    show("satcli destripe, 4096², the whole command", ours)
    try:
        from pyvsnr import vsnr2d
    except ImportError as error:
        raise Unavailable("pyvsnr is not installed") from error
    with rasterio.open(scene) as file:
        pixels = file.read(1).astype("f4")
    filters = [{"name": "Gabor", "noise_level": 10, "sigma": (1000, 0.1), "theta": 0}]
    seconds = best_seconds(lambda: vsnr2d(pixels, filters, algo="numpy"), 1)
    show("pyvsnr, 4096², the call alone", f"{seconds:7.2f} s   {seconds / ours.seconds:.1f} × satcli's time")
