"""GDAL's XML descriptions of a raster, which VRT and .aux.xml files share."""

from xml.etree.ElementTree import Element, SubElement

from satcli.io.raster import Band, RasterInfo


def describe_dataset(node: Element, info: RasterInfo) -> None:
    if info.crs and info.geotransform:
        SubElement(node, "SRS").text = info.crs
        SubElement(node, "GeoTransform").text = ", ".join(repr(float(value)) for value in info.geotransform)
    if info.rpc:
        metadata = SubElement(node, "Metadata", domain="RPC")
        for key, value in info.rpc.items():
            SubElement(metadata, "MDI", key=key).text = value


def describe_band(node: Element, band: Band, nodata: float | None) -> None:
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
