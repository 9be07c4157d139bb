"""GDAL's XML descriptions of a raster, which VRT and .aux.xml files share."""

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from satcli.io import MARK
from satcli.io.rasters.raster import Band, RasterInfo


def describe_dataset(node: Element, info: RasterInfo) -> None:
    """Add a raster's CRS, geotransform and RPC to a VRTDataset or PAMDataset element."""
    if info.crs and info.geotransform:
        SubElement(node, "SRS").text = info.crs
        SubElement(node, "GeoTransform").text = ", ".join(repr(float(value)) for value in info.geotransform)
    if info.rpc:
        metadata = SubElement(node, "Metadata", domain="RPC")
        for key, value in info.rpc.items():
            SubElement(metadata, "MDI", key=key).text = value


def describe_band(node: Element, band: Band, nodata: float | None) -> None:
    """Add a band's name, no-data value, unit, scale, offset, colour and tags to its element, leaving out defaults."""
    values = {
        "Description": band.name,
        "NoDataValue": "" if nodata is None else repr(float(nodata)),
        "UnitType": band.unit,
        "Offset": repr(float(band.offset)) if band.offset else "",
        "Scale": repr(float(band.scale)) if band.scale != 1 else "",
        "ColorInterp": band.colour.capitalize() if band.colour not in ("undefined", "palette") else "",
    }
    for tag, value in values.items():
        if value:
            SubElement(node, tag).text = value
    for domain, tags in band.tags.items():
        metadata = SubElement(node, "Metadata", {"domain": domain} if domain else {})
        for key, value in tags.items():
            SubElement(metadata, "MDI", key=key).text = value


def _link(node: Element, source: str, band: str) -> None:
    link = SubElement(node, "SimpleSource")
    SubElement(link, "SourceFilename", relativeToVRT="1").text = source
    SubElement(link, "SourceBand").text = band


def write_vrt(path: Path, info: RasterInfo, source: str | None, has_mask: bool = False) -> None:
    """Write a VRT that describes a raster as ``info`` does.

    ``source`` is GDAL's name for the pixels, relative to where the VRT will lie. With None the VRT has no pixels.
    With ``has_mask`` it takes the source's mask too.
    """
    root = Element("VRTDataset", rasterXSize=str(info.cols), rasterYSize=str(info.rows))
    SubElement(SubElement(root, "Metadata"), "MDI", key="SOURCE").text = MARK
    describe_dataset(root, info)
    kind = "Byte" if info.dtype == "uint8" else info.dtype.name.capitalize().replace("Uint", "UInt")
    for number, band in enumerate(info.bands, start=1):
        node = SubElement(root, "VRTRasterBand", dataType=kind, band=str(number))
        describe_band(node, band, info.nodata)
        if source:
            _link(node, source, str(number))
    if source and has_mask:
        _link(SubElement(SubElement(root, "MaskBand"), "VRTRasterBand", dataType="Byte"), source, "mask,1")
    indent(root)
    ElementTree(root).write(path, encoding="utf-8")
