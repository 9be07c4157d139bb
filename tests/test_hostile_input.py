"""Files as people save them, damaged files, and files that ask for too much."""

import bz2
import json
import socket
from pathlib import Path

import numpy as np
import pytest
from example_models import rpc
from raster_files import write_classic_netcdf
from support import SAMPLES, real, rows_of, write_sidecar, write_tif
from test_vendors import ceos_from_dimap
from xrit_files import segment

from satcli.io.vendors.rpc import rpc_to_rpb, rpc_to_text
from satcli.scene.sidecar import model_to_plain

DISK = SAMPLES / "disk.tif"
CLEAN = "id,lon,lat,height\n대전,127.375,36.35,1050.5\n007,115.5,-31.25,0\n"


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp949")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r").strip(),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        "Survey of May, 2026\n\n# by GPS\n" + CLEAN.replace("\n", ",\n\n,,,,\n"),
        CLEAN.replace("lon,lat,height", "Longitude (deg), LATITUDE ,Elevation [m]"),
        CLEAN.replace("127.375", '"127°22\'30""E"')
        .replace("36.35", "N36 21 0")
        .replace("-31.25", "31d15mS")
        .replace("1050.5", '"1,050.5"'),
        CLEAN.replace("-", "−").replace("115.5", "１１５.５"),
    ],
)
def test_tables_as_people_save_them(satcli, data):
    assert satcli("project", DISK, stdin=data).out == satcli("project", DISK, stdin=CLEAN).out


def test_windows_1252_text_survives(satcli):
    assert (
        rows_of(satcli("project", DISK, stdin="id,lon,lat\nCafé Müller,127°,36°\n".encode("cp1252")).out)[0]["id"]
        == "Café Müller"
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("lon,lat\n127,5,36,2\n", "line 2: has 4 values for 2 columns; decimal commas"),
        ('lon,lat,height\n127,36,0\n127,36,"1,234"\n', "line 3: height: '1,234' may be 1.234 or 1234"),
        ("lon,lat\n36N,127E\n", "line 2: lon: '36N' is marked N"),
        ("lon,lat\n127,abc\n", "line 2: lat: 'abc' is not a number"),
        ("long,longitude,lat\n1,2,3\n", "both mean lon"),
        ("127,36\n", "needs a header line with the columns lon,lat"),
        ('id,lon,lat\n"a,127,36\n', "quotes"),
    ],
)
def test_an_unclear_table_names_the_line_and_the_cause(satcli, table, message):
    assert message in satcli("project", DISK, stdin=table, status=3).err


def test_text_cannot_become_a_formula_and_passes_through_a_pipe(satcli):
    located = satcli("locate", DISK, stdin="id,col,row,d\n=1+1,500,500,-3.5\n@x,500,500,-cmd\n").out
    assert [(row["id"], row["d"]) for row in rows_of(located)] == [("'=1+1", "-3.5"), ("'@x", "'-cmd")]
    satcli("project", DISK, "-o", "p.geojson", stdin=located)
    assert json.loads(Path("p.geojson").read_text())["features"][0]["properties"]["id"] == "=1+1"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp949"])
def test_sidecars_and_designs_share_the_reading_path(satcli, encoding):
    sidecar = {"satcli": 1, "name": "우리별", "model": model_to_plain(rpc())}
    Path("s.json").write_text(json.dumps(sidecar, ensure_ascii=False, indent=1), encoding, newline="\r\n")
    assert satcli("info", "s.json", "--json").report["name"] == "우리별"
    Path("d.toml").write_text("# 설계\n" + (SAMPLES / "reference-camera.toml").read_text(), encoding, newline="\r\n")
    assert satcli("simulate-quality", "--design", "d.toml", "--json").report["f_number"] == 15


def test_limits_refuse_at_once(satcli):
    Path("deep.json").write_text('{"satcli": 1, "report": ' + "[" * 50_000 + "]" * 50_000 + "}")
    Path("deep.xml").write_text("<a>" * 500 + "</a>" * 500)
    Path("laughs.xml").write_text('<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><isd>&c;</isd>')
    Path("huge.vrt").write_text(
        '<VRTDataset rasterXSize="900000000" rasterYSize="900000000"><VRTRasterBand band="1"/></VRTDataset>'
    )
    for name, message in (
        ("deep.json", "nested"),
        ("deep.xml", "nested"),
        ("laughs.xml", "entities"),
        ("huge.vrt", "limits"),
    ):
        assert message in satcli("info", name, status=3).err
    assert "longer than the limit" in satcli("locate", DISK, stdin="col,row\n" + "1" * 3_000_000, status=3).err


def test_a_file_cannot_run_code_or_reach_the_network(satcli):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.tif"
        band = '<VRTDataset rasterXSize="4" rasterYSize="4"><VRTRasterBand band="1" {}</VRTRasterBand></VRTDataset>'
        source = '><SimpleSource><SourceFilename relativeToVRT="1">{}</SourceFilename></SimpleSource>'
        Path("remote.vrt").write_text(band.format(source.format(f"/vsicurl/{url}")))
        Path("outer.vrt").write_text(band.format(source.format("remote.vrt")))
        Path("loop.vrt").write_text(band.format(source.format("loop.vrt")))
        Path("wms.xml").write_text(f'<GDAL_WMS><Service name="TMS"><ServerUrl>{url}</ServerUrl></Service></GDAL_WMS>')
        Path("service.vrt").write_text(band.format(source.format("wms.xml")))
        Path("code.vrt").write_text(
            band.format('subClass="VRTDerivedRasterBand"><PixelFunctionLanguage>Python</PixelFunctionLanguage>')
        )
        for raster in (
            url,
            f"/vsicurl/{url}",
            "remote.vrt",
            "outer.vrt",
            "loop.vrt",
            "wms.xml",
            "service.vrt",
            "code.vrt",
        ):
            satcli("quicklook", write_sidecar("s.json", model_to_plain(rpc()), raster), status=3)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def header(pattern):
    return lambda: real(f"pushbroom/{pattern}").read_bytes()


def short_dimap():
    text = real("pushbroom/*/SPOT3.DIM").read_bytes()
    return text[: text.index(b"<Sensor_Calibration>")] + text[text.index(b"</Sensor_Calibration>") + 21 :]


def sample(name):
    return (SAMPLES / name).read_bytes


ONES = np.ones((6, 40), int)
POINTS = ["bundle-adjust", SAMPLES / "left.json", "--gcps"]
FORMATS = {
    "a.hrit": (lambda: segment(ONES, 1, 10), ["quicklook"]),
    "a.bz2": (lambda: bz2.compress(segment(ONES, 1)), ["quicklook"]),
    "a.nc": (lambda: write_classic_netcdf(Path(), (6, 4), "whole").read_bytes(), ["quicklook"]),
    "a.RPB": (lambda: rpc_to_rpb(rpc()).encode(), ["info"]),
    "a_RPC.TXT": (lambda: rpc_to_text(rpc()).encode(), ["info"]),
    "a.json": (sample("left.json"), ["info"]),
    "k.json": (
        lambda: (SAMPLES / "kitsat1.tif.json").read_bytes().replace(b'"kitsat1.tif"', b'null, "cols": 9, "rows": 9'),
        ["info"],
    ),
    "a.toml": (sample("rehearsal.toml"), ["simulate-quality", "--design"]),
    "e.csv": (sample("ephemeris.csv"), ["fit-orbit", "--ephemeris"]),
    "g.csv": (lambda: b"\n".join((SAMPLES / "control.csv").read_bytes().splitlines()[:9]), POINTS),
    "g.gcp": (
        lambda: b"".join(b"%d 36.3 127.4 10 1 1 1 left %d %d 1 1\n" % (k, k * 9, k * k) for k in range(5)),
        POINTS,
    ),
    "g.geojson": (header("quickbird_gcps/*.geojson"), POINTS),
    "LEAD_01.DAT": (lambda: ceos_from_dimap(real("pushbroom/*/SPOT3.DIM"))[: 3 * 3960], ["info"]),
    "a.DIM": (short_dimap, ["info"]),
    "a.XML": (header("pleiades_haiti_pan/DIM*"), ["info"]),
    "r.XML": (header("pleiades_haiti_pan/RPC*"), ["info"]),
    "w.xml": (header("wv1_belgium/*"), ["info"]),
    "k.xml": (header("kompsat3*/*Aux.xml"), ["fit-orbit"]),
    "a.geom": (header("spot5_hrg*/*.geom"), ["info"]),
}


@pytest.mark.parametrize("name", FORMATS)
def test_damage_never_crashes(satcli, name):
    """A changed digit may leave a valid file, and a table may be cut between rows; all else must be refused."""
    from satcli.cli.main import run

    make, command = FORMATS[name]
    data, rng = make(), np.random.default_rng(0)
    for share in (0, 0.03, 0.3, 0.6, 0.93):
        Path(name).write_bytes(data[: int(share * len(data))])
        is_by_lines = name.endswith((".csv", ".toml", ".gcp"))
        assert run([*map(str, command), name]) in ((0, 2, 3, 4) if is_by_lines else (3,))
    digits = np.flatnonzero(np.frombuffer(data, "u1") - 48 < 10)
    for trial in range(10 if len(data) > 100_000 else 40):
        damaged = bytearray(data)
        for at in rng.choice(digits if trial % 2 and digits.size > 20 else len(data), 3):
            damaged[at] = rng.choice(list(b"0e9-. ")) if trial % 2 else rng.integers(256)
        Path(name).write_bytes(damaged)
        assert run([*map(str, command), name]) in ((0, 2, 3, 4) if is_by_lines else (0, 3))


@pytest.mark.parametrize("pattern", ["avhrr*", "modis_terra*"])
def test_a_truncated_hdf_file_is_refused(satcli, pattern):
    Path("a.hdf").write_bytes(real(f"hdf/{pattern}").read_bytes()[:100_000])
    assert "truncated" in satcli("quicklook", "a.hdf", status=3).err


def test_a_picture_with_no_model_is_told_so(satcli):
    assert (
        "satcli init"
        in satcli("locate", write_tif("a.tif", np.ones((3, 3), "u1")), stdin="col,row\n1,1\n", status=3).err
    )
