import bz2
import io
import struct
import sys

import numpy as np
import pyproj
import pytest
from PIL import Image
from support import real
from xrit_files import noaa_segment, segment, write_seviri_prologue, write_seviri_segment, xrit_file

from satcli import BadInputError, open_scene
from satcli.io.rasters.readers.xrit import READER
from satcli.io.registry import Candidate

MIAMI = (-80.19, 25.76)
ONES = np.ones((10, 100), int)
# 672 µrad a pixel, so that 452 of them span the disk.
COARSE_FACTOR = 1702111


def pixels_of(scene):
    return scene.raster.read(scene.raster.info.window)[0]


@pytest.mark.parametrize(
    ("path", "size", "lon", "centre", "step_urad"),
    [
        ("mtsat1r_ir", (2752, 928), 140.0, (1375, 447), 111.776),
        ("seviri_ir", (3712, 928), 0.0, (1855.5, 463.5), -83.843),
        ("seviri_hrv", (5568, 464), 0.0, (5566.5, -2321.5), -27.948),
        ("refuse/*.bz2", (2750, 275), 140.7, (1374, -1101), 111.776),
    ],
)
def test_real_headers(path, size, lon, centre, step_urad):
    scene = open_scene(real(f"geostationary/{path}"))
    assert (scene.size, pixels_of(scene).shape) == (size, size[::-1])
    assert scene.model.project(lon, 0) == pytest.approx(centre, abs=1e-6)
    assert scene.model.step_rad * 1e6 == pytest.approx(step_urad, abs=1e-3)


@pytest.mark.parametrize("bits", [8, 10, 12, 16])
@pytest.mark.parametrize("eumetsat", [False, True])
def test_a_missing_segment_leaves_no_data_in_its_place(tmp_path, caplog, bits, eumetsat):
    image = np.random.default_rng(0).integers(1, 2**bits - 1, (4, 10, 101))
    (tmp_path / "z").write_bytes(segment(image[1], 2, bits, eumetsat=eumetsat))
    (tmp_path / "a.bz2").write_bytes(bz2.compress(segment(image[3], 4, bits, eumetsat=eumetsat)))
    scene = open_scene(tmp_path)
    image[2] = scene.raster.info.nodata
    assert (pixels_of(scene) == np.vstack(image[1:])).all()
    assert scene.model.project(128.2, 0) == pytest.approx((49, 19))
    assert "segments 3 are missing" in caplog.text


def test_korean_files_are_north_up_and_count_from_zero(tmp_path):
    (tmp_path / "a").write_bytes(segment(np.ones((10, 100), int), 1, navigation=(8170135, -8170135, 1100, 1100)))
    model = open_scene(tmp_path).model
    assert model.project(128.2, 0) == pytest.approx((1100, 1100))
    assert model.project(128.2, 30)[1] < 1100


def test_channels_are_not_mixed(satcli, tmp_path):
    for value, channel in enumerate(["IR1", "VIS"], start=1):
        (tmp_path / channel).write_bytes(segment(np.full((10, 100), value), 1, channel=channel))
    assert "--dataset" in satcli("quicklook", tmp_path, status=2).err
    assert (pixels_of(open_scene(tmp_path, dataset="VIS")) == 2).all()


def case(name):
    return real(f"cases/weather/{name}")


def test_goes_r_as_received(caplog):
    scene = open_scene(case("files/goes16_hrit"))
    assert (scene.size, pixels_of(scene).sum(), scene.model.sweep) == ((5424, 1017), 312146189, "x")
    assert scene.model.project(-75, 0) == pytest.approx((2711.5, 2033.5))
    assert scene.model.project(*MIAMI) == pytest.approx((2457.44, 685.92), abs=0.01)
    assert scene.raster.kelvin[0] == 340.3811
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "dataset", "size", "lon", "centre"),
    [
        ("faults/noaa_segments", None, (452, 452), -75, (225.5, 225.5)),
        ("faults/gk2a_jpeg", None, (2200, 440), 128.2, (1100, 880)),
        ("faults/uneven_segments", None, (64, 122), 128.2, (32, 61)),
        ("faults/mixed_folder", "IR1", (64, 122), 128.2, (32, 61)),
        ("files/seviri_wavelet", None, (3712, 464), 0, (1855, -1393)),
    ],
)
def test_the_cases_have_their_known_grids(name, dataset, size, lon, centre):
    scene = open_scene(case(name), dataset=dataset)
    assert (scene.size, pixels_of(scene).shape) == (size, size[::-1])
    assert scene.model.project(lon, 0) == pytest.approx(centre)


def test_a_real_encrypted_segment_is_refused_as_that(satcli):
    assert "encrypted" in satcli("info", case("files/gk2a_encrypted"), status=3).err


def test_wavelets_give_the_pixels_of_eumetsats_own_output(tmp_path):
    from pyPublicDecompWT import xRITDecompress

    file, decompressor = case("files/seviri_wavelet/*"), xRITDecompress()
    decompressor.decompress(file.read_bytes())
    (tmp_path / "plain").write_bytes(decompressor.data())
    pixels = pixels_of(open_scene(file))
    assert pixels.any()
    assert np.array_equal(pixels, pixels_of(open_scene(tmp_path / "plain")))


def test_wavelets_without_the_extra_name_it(satcli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyPublicDecompWT", None)
    file = write_seviri_segment(tmp_path, ONES, 1, "202001011200", 0, compression=1, data=b"\xff\x01" + bytes(50))
    assert "satcli[wavelet]" in satcli("info", file, status=3).err


@pytest.mark.parametrize("offset", [225, 226])
@pytest.mark.parametrize("numbers", [(0, 1, 2, 3), (1, 2), (2,)])
def test_noaa_segments_lie_on_abis_fixed_grid(tmp_path, caplog, numbers, offset):
    image = np.random.default_rng(0).integers(0, 256, (4, 113, 452))
    for n in numbers:
        data = noaa_segment(image[n], n, 113 * n, (452, 452), COARSE_FACTOR, (offset, offset))
        (tmp_path / f"{9 - n}.lrit").write_bytes(data)
    scene = open_scene(tmp_path)
    x_m, y_m = pyproj.Proj(proj="geos", lon_0=-75, h=35786023, ellps="GRS80", sweep="x")(*MIAMI)
    expected = np.array([x_m, -y_m]) / 35786023 / 672e-6 + (225.5, 225.5 - 113 * numbers[0])
    assert scene.model.project(*MIAMI) == pytest.approx(expected, abs=1e-6)
    assert np.array_equal(pixels_of(scene), np.vstack(image[list(numbers)]))
    assert not caplog.text


def test_an_abi_sector_says_that_its_offsets_are_rounded(tmp_path, caplog):
    (tmp_path / "a").write_bytes(noaa_segment(ONES, 0, 0, (100, 10), COARSE_FACTOR, (30, 150)))
    assert open_scene(tmp_path).model.project(-75, 0) == pytest.approx((30, 150), abs=0.5)
    assert "half a pixel" in caplog.text


def test_pixels_that_are_still_rice_coded_are_refused_as_that(satcli, tmp_path):
    (tmp_path / "a").write_bytes(noaa_segment(ONES, 0, 0, (100, 10), COARSE_FACTOR, (50, 5), data=bytes(300)))
    assert "Rice" in satcli("info", tmp_path, status=3).err


def test_the_calibration_table_reaches_info_and_the_map(satcli, tmp_path):
    (tmp_path / "a.lrit").write_bytes(
        noaa_segment(np.ones((452, 452), int), 0, 0, (452, 452), COARSE_FACTOR, (226, 226))
    )
    assert open_scene("a.lrit").raster.kelvin[100] == 240
    satcli("rectify", "a.lrit", "--crs", "EPSG:4326", "--res", 2, "-o", "map.tif")
    for name in ("a.lrit", "map.tif"):
        table = satcli("info", name, "--json").report["calibration"]
        assert (table["unit"], table["first_value"], table["last_stored"], table["last_value"]) == ("K", 340, 255, 85)


@pytest.mark.parametrize("missing", [None, 2])
def test_uneven_segments_start_at_their_stated_lines(tmp_path, missing):
    image, starts = np.repeat(np.arange(1, 123)[:, None], 64, axis=1), [0, 31, 62, 92, 122]
    for number in {1, 2, 3, 4} - {missing}:
        first, end = starts[number - 1 : number + 1]
        (tmp_path / str(number)).write_bytes(segment(image[first:end], number, first_line=first + 1))
    if missing:
        image[31:62] = 0
    assert np.array_equal(pixels_of(open_scene(tmp_path)), image)


@pytest.mark.parametrize(("kind", "bits"), [("JPEG", 8), ("JPEG2000", 8), ("JPEG2000", 16)])
def test_segments_that_are_pictures(tmp_path, kind, bits):
    image, stream = (np.add.outer(np.arange(16), np.arange(100)) << bits - 8).astype(f"u{bits // 8}"), io.BytesIO()
    Image.fromarray(image).save(stream, kind, quality=100)
    (tmp_path / "a").write_bytes(segment(image, 1, bits, compression=2, data=stream.getvalue()))
    assert np.abs(pixels_of(open_scene(tmp_path)).astype(int) - image).max() <= (kind == "JPEG")
    (tmp_path / "a").write_bytes(segment(image, 1, bits, compression=2, data=stream.getvalue()[:-40]))
    with pytest.raises(BadInputError, match="JPEG data is truncated"):
        pixels_of(open_scene(tmp_path))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"more": {7: b"\0\0\0\x70"}}, "encrypted"),
        ({"more": {128: bytes(6)}}, "unknown layout"),
        ({"compression": 1, "data": bytes(99)}, "not as JPEG"),
    ],
)
def test_a_refusal_names_its_cause(satcli, tmp_path, options, cause):
    (tmp_path / "a").write_bytes(segment(ONES, 1, **options))
    assert cause in satcli("info", tmp_path, status=3).err


def test_another_projection_keeps_its_pixels_and_says_why_it_has_no_model(tmp_path):
    (tmp_path / "a").write_bytes(segment(ONES, 1, more={2: struct.pack(">32s4i", b"POLAR(N,135.0)", 1, 1, 1, 1)}))
    scene = open_scene(tmp_path)
    assert (scene.model, pixels_of(scene).sum()) == (None, ONES.size)
    assert "POLAR" in scene.raster.why_no_model


def test_another_product_does_not_stop_the_chosen_one(tmp_path):
    (tmp_path / "a").write_bytes(segment(ONES, 1))
    (tmp_path / "chart").write_bytes(xrit_file({1: struct.pack(">BHHB", 8, 2, 2, 1), 4: b"chart"}, b"?"))
    (tmp_path / "text").write_bytes(xrit_file({4: b"bulletin"}, b"fair", file_type=2))
    assert open_scene(tmp_path, dataset="IR1").size == (100, 10)


def test_two_files_of_one_segment_must_be_alike(tmp_path, caplog):
    for name in "ab":
        (tmp_path / name).write_bytes(segment(ONES, 1))
    assert open_scene(tmp_path).size == (100, 10)
    assert "repeats" in caplog.text
    (tmp_path / "b").write_bytes(segment(2 * ONES, 1))
    with pytest.raises(BadInputError, match="differs"):
        open_scene(tmp_path)


def test_only_a_folder_with_an_image_segment_is_claimed(tmp_path):
    (tmp_path / "raw.img").write_bytes(np.arange(0, 1600, 16, dtype="<u2").tobytes())
    (tmp_path / "notes.bz2").write_bytes(bz2.compress(b"notes"))
    (tmp_path / "text").write_bytes(xrit_file({4: b"bulletin"}, b"fair", file_type=2))
    assert not READER.recognises(Candidate(tmp_path))
    assert not READER.recognises(Candidate(tmp_path / "raw.img"))
    (tmp_path / "a.bz2").write_bytes(bz2.compress(segment(ONES, 1)))
    assert READER.recognises(Candidate(tmp_path))


def test_other_files_in_bzip2_are_to_be_unpacked(satcli, tmp_path):
    (tmp_path / "a.nc.bz2").write_bytes(bz2.compress(b"CDF\x01" + bytes(28)))
    assert "unpack" in satcli("info", "a.nc.bz2", status=3).err


@pytest.mark.parametrize("as_folder", [True, False])
@pytest.mark.parametrize(
    ("time", "earth_model", "shift_px", "warns"),
    [
        ("201001011200", 1, 0.5, False),
        ("201001011200", 2, 0, False),  # reprocessed
        ("201001011200", None, 0, True),
        ("202001011200", None, 0, False),
    ],
)
def test_the_prologue_says_whether_seviri_is_displaced(tmp_path, caplog, as_folder, time, earth_model, shift_px, warns):
    file = write_seviri_segment(tmp_path, ONES, 4, time, 464)
    write_seviri_prologue(tmp_path, "200901011200", 1)
    if earth_model:
        write_seviri_prologue(tmp_path, time, earth_model)
    model = open_scene(tmp_path if as_folder else file).model
    assert model.project(128.2, 0) == pytest.approx((1855 + shift_px, 463 + shift_px))
    assert ("1.5 km" in caplog.text) == warns


def test_hrvs_upper_window_starts_at_its_own_column(tmp_path):
    write_seviri_prologue(tmp_path, "202001011200", 2, (1, 14, 1, 100, 15, 30, 41, 140))
    for number in (1, 2, 3):
        write_seviri_segment(tmp_path, ONES, number, "202001011200", 5566 - 10 * (number - 1), hrv=True)
    expected = np.zeros((30, 140))
    expected[:14, :100] = expected[14:, 40:] = 1
    scene = open_scene(tmp_path)
    assert np.array_equal(pixels_of(scene), expected)
    assert scene.model.project(128.2, 0) == pytest.approx((5565, 5565))


def test_seviris_unusable_lines_are_no_data(tmp_path):
    quality = np.zeros((10, 13), "u1")
    quality[:, -3:] = 1, 1, 0
    quality[3, -3:], quality[5, -3:] = (3, 4, 4), (2, 2, 2)
    raster = open_scene(
        write_seviri_segment(tmp_path, ONES, 1, "202001011200", 0, more={129: quality.tobytes()})
    ).raster
    assert np.flatnonzero(np.isnan(raster.read_floats(raster.info.window)).any(axis=1)).tolist() == [3]
