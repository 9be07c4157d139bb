"""Publish an RPC as a VRT over the scene's pixels, or as a text file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from satcli.io.rasters.raster import SHARED_MASK, RasterInfo
from satcli.io.rasters.vrt import write_vrt
from satcli.io.vendors.rpc import rpc_to_keys, rpc_to_rpb, rpc_to_text
from satcli.notices import warn
from satcli.reports import Report
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene
from satcli.scene.sidecar import relative_to_file
from satcli.sensors.rpc import Rpc


def write_rpc(scene: Scene, rpc: Rpc, output: Output, report: Report) -> Scene:
    """Write the RPC in the format that the output's name implies, and return the scene that has it as its model."""

    def write(draft: Path) -> None:
        if draft.suffix.lower() != ".vrt":
            draft.write_text(rpc_to_rpb(rpc) if draft.suffix.lower() == ".rpb" else rpc_to_text(rpc))
            return
        info, source, has_mask = RasterInfo(*scene.require_size(), np.dtype("u1")), None, False
        if scene.raster_path:
            info = scene.raster.stored_info
            source = scene.raster.gdal_name(relative_to_file(scene.raster_path, output.path))
            has_mask = scene.raster.masked_by == SHARED_MASK
            if source is None:
                warn(f"{scene.raster_path}: GDAL cannot read {info.format}, so the VRT holds the RPC but no pixels")
        # With a geotransform beside it, QGIS and gdalwarp would ignore the RPC.
        write_vrt(draft, replace(info, crs=None, geotransform=None, rpc=rpc_to_keys(rpc)), source, has_mask)

    return output.write_model_file(replace(scene, model=rpc), write, report)
