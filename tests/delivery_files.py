"""Made-up deliveries of the pass of analytic_pass.py. Each takes a folder, a size and a name, and returns its header."""

import re
import zipfile

import vendor_files
from raster_files import pattern
from support import write_tif


def _cut(size, side, overlap=0):
    """Each tile's row and column among the tiles, counted from 1, and its first pixel."""
    rows, cols = (range(0, length - overlap, side - overlap) for length in size[::-1])
    return [(r, c, col, row) for r, row in enumerate(rows, 1) for c, col in enumerate(cols, 1)]


def write_til(folder, size, name, pixels=None, side=128, overlap=0, **profile):
    pixels = pattern(size) if pixels is None else pixels
    places = _cut(size, side, overlap)
    lines = ['bandId = "P";', f"numTiles = {len(places)};", f"tileOverlap = {overlap};"]
    for number, (r, c, col, row) in enumerate(places, 1):
        tile = pixels[:, row : row + side, col : col + side]
        write_tif(folder / f"{name}_R{r}C{c}.TIF", tile, **profile)
        edges = {"ULCol": col, "ULRow": row, "LRCol": col + tile.shape[2] - 1, "LRRow": row + tile.shape[1] - 1}
        lines += [f"BEGIN_GROUP = TILE_{number}", f'\tfilename = "{name}_R{r}C{c}.TIF";']
        lines += [*(f"\t{key}Offset = {value};" for key, value in edges.items()), f"END_GROUP = TILE_{number}"]
    (folder / f"{name}.IMD").write_text(f"numRows = {size[1]};\nnumColumns = {size[0]};\nbitsPerPixel = 8;\nEND;\n")
    (folder / f"{name}.TIL").write_text("\n".join([*lines, "END;\n"]))
    vendor_files.write_rpb(folder, size, name)
    return folder / f"{name}.TIL"


def write_tiled_dimap(folder, size, name, side=128, overlap=0, layers=("",), nodata=None):
    """With ``layers`` such as ("_RGB", "_NED"), each holds three bands, as Pléiades Neo's files do."""
    header = vendor_files.write_dimap2(folder, size, name)
    (folder / f"IMG_{name}_R1C1.TIF").unlink()
    groups = ""
    bands = pattern(size, 3 * len(layers) if layers[0] else 1).reshape(len(layers), -1, *size[::-1])
    for layer, pixels in zip(layers, bands, strict=True):
        groups += "<Data_Files>"
        for r, c, col, row in _cut(size, side, overlap):
            file = write_tif(folder / f"IMG_{name}{layer}_R{r}C{c}.TIF", pixels[:, row : row + side, col : col + side])
            groups += f'<Data_File tile_R="{r}" tile_C="{c}"><DATA_FILE_PATH href="{file.name}"/></Data_File>'
        groups += "</Data_Files>"
    tiling = (
        f'<Tile_Set><Regular_Tiling><NTILES_SIZE nrows="{side}" ncols="{side}"/>'
        f"<OVERLAP_ROW>{overlap}</OVERLAP_ROW><OVERLAP_COL>{overlap}</OVERLAP_COL></Regular_Tiling></Tile_Set>"
    )
    more = f'<COMPONENT_PATH href="RPC_{name}.XML"/>'
    more = f"<Geoposition><Rational_Function_Model>{more}</Rational_Function_Model></Geoposition>"
    if nodata is not None:
        more += "<Special_Value><SPECIAL_VALUE_TEXT>NODATA</SPECIAL_VALUE_TEXT>"
        more += f"<SPECIAL_VALUE_COUNT>{nodata}</SPECIAL_VALUE_COUNT></Special_Value>"
    text = re.sub(r"(?s)<Data_Files>.*</Data_Files>", groups, header.read_text())
    text = text.replace("</Raster_Dimensions>", tiling + "</Raster_Dimensions>")
    header.write_text(text.replace("</Dimap_Document>", more + "</Dimap_Document>"))
    return header


def write_envi(folder, size, name):
    pattern(size).tofile(folder / f"{name}.bsq")
    keys = {"samples": size[0], "lines": size[1], "bands": 1, "data type": 1, "interleave": "bsq", "byte order": 0}
    keys["map info"] = "{UTM, 1, 1, 300000, 4000000, 30, 20, 52, North, WGS-84}"
    (folder / f"{name}.hdr").write_text("ENVI\n" + "".join(f"{key} = {value}\n" for key, value in keys.items()))
    return folder / f"{name}.hdr"


def zipped(folder, path, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for file in sorted(folder.rglob("*")):
            archive.write(file, file.relative_to(folder.parent))
    return path
