import numpy as np
import rasterio
from harness import SATCLI, Unavailable, best_seconds, large_scene, measure, remover, show


def striped_scene(path, cols, rows):
    offsets = np.random.default_rng(0).normal(40, 8, cols).clip(0)
    return large_scene(path, cols, rows, lambda part: (part + offsets).astype("u2"))


def bench_destripe(folder):
    """uint16 with an offset in each column"""
    out = folder / "out.tif"
    scene, clear = striped_scene(folder / "a.tif", 10_000, 10_000), remover(out)
    copy = measure("gdal_translate", "-q", "-co", "TILED=YES", scene, out, before=clear)
    ours = measure(SATCLI, "destripe", scene, "-o", out, before=clear)
    show("gdal_translate, 10,000²", copy)
    show("satcli destripe, 10,000²", f"{ours}   {ours.seconds / copy.seconds:.2f} × the copy's time")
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
