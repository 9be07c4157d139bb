"""satcli.quicklook"""

from collections.abc import Sequence
from typing import Annotated

from satcli.api.checking import Range, checked
from satcli.api.hints import BandNumber, Number, OutputPath, SceneOrPath, as_tuple, counted, rising
from satcli.api.results import Result
from satcli.api.run import Run
from satcli.plots.overview import holds_heights, overview
from satcli.plots.quicklook import draw_quicklook, write_png


@checked
def quicklook(
    scene: SceneOrPath,
    path: OutputPath,
    *,
    max_size_px: Annotated[int, Range(16, 16_000)] = 1400,
    bands: Annotated[BandNumber | Sequence[BandNumber], as_tuple, counted(1, 3)] | None = None,
    stretch: Annotated[Sequence[Annotated[Number, Range(0, 100)]], counted(2), rising] = (2, 98),
    relief: bool | None = None,
    coastline: bool = True,
    graticule: bool = True,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Result:
    """Draw a scene as a PNG, with the coastline and a graticule where its model puts them.

    ``bands`` are one, or red, green and blue, counted from 1. ``stretch`` gives the percentiles shown as black and white.
    ``relief`` draws heights as shaded relief, which is the default for a surface model of ``stereo``'s.
    """
    with Run("quicklook", locals()) as run:
        assert run.output
        if (report := run.existing_report()) is None:
            raster = run.scene.raster
            indices = [raster.band_index(number) for number in as_tuple(bands)] if bands else None
            is_relief = holds_heights(raster) and not bands if relief is None else relief
            view = overview(raster, max_size_px, indices, (stretch[0], stretch[1]), is_relief)
            picture = draw_quicklook(run.scene, view, coastline, graticule)
            write_png(picture.rgba, report := run.conclude(picture), run.output)
        return Result(report, run.output.path)
