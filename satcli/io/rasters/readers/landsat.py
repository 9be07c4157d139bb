"""A Landsat product by its MTL: the reflective bands that lie beside it as one image, or any one band."""

from dataclasses import replace
from pathlib import Path

from satcli.errors import BadInputError
from satcli.io.mtl import Mtl, is_mtl
from satcli.io.rasters.bands import BandStack
from satcli.io.rasters.masks import with_nodata
from satcli.io.rasters.raster import Raster, choose_dataset
from satcli.io.rasters.readers import RasterReader
from satcli.io.rasters.readers.gdal import open_with_gdal
from satcli.io.vendors.headers import errors_naming_file
from satcli.io.vendors.product import file_beside

_PAN = "8"
_USUAL = "multispectral"


def _open(path: Path, dataset: str | None) -> Raster:
    with errors_naming_file(path):
        mtl = Mtl(path)
    files = {band: file for band, name in mtl.files.items() if (file := file_beside(path, name))}
    if not files:
        raise BadInputError(f"{path}: none of the bands that it names lies beside it")
    thermal = sorted((band for band in files if mtl.text(f"K1_CONSTANT_BAND_{band}")), key=len)
    groups = {_USUAL: sorted(files.keys() - {_PAN, *thermal}), "thermal": thermal}
    images = {name: bands for name, bands in groups.items() if bands} | {f"B{band}": [band] for band in files}
    chosen = choose_dataset(path, list(images), dataset, (_USUAL,))
    rasters = [with_nodata(open_with_gdal(files[band]), 0) for band in images[chosen]]
    if other := next((raster for raster in rasters if raster.info.geotransform != rasters[0].info.geotransform), None):
        raise BadInputError(f"{other.path}: lies on another grid than {rasters[0].path.name}; was it cropped?")
    stack = BandStack([(raster, 0) for raster in rasters], path)
    bands = tuple(replace(own, name=f"B{band}") for own, band in zip(stack.info.bands, images[chosen], strict=True))
    stack.info, stack.dataset = replace(stack.info, bands=bands, format="Landsat MTL"), chosen
    return stack


READER = RasterReader(
    name="Landsat MTL", recognises=is_mtl, open=lambda file, dataset: _open(file.path, dataset), reads_zips=True
)
