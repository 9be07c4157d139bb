"""Made-up vendor headers and RPC files, which all describe the pass of analytic_pass.py.

Each ``write_`` function takes a folder, a size as (cols, rows) and a name, and returns the path of the header.
A header's image, ``pattern(size)``, is written beside it. An RPC file comes alone, and ``rpc`` replaces its numbers.
"""

import analytic_pass as truth
import numpy as np
from analytic_pass import FORWARD_TANGENT, LINE_PERIOD_S, PIXEL_RAD
from raster_files import pattern
from scipy.spatial.transform import Rotation
from support import write_tif

LIGHT_SPEED_M_S = 299_792_458.0
CEOS_RECORD_BYTES = 3960
# From a camera's axes to the body's, which are right, forward and up.
FORWARD_RIGHT_DOWN = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
BACK_LEFT_DOWN = Rotation.from_matrix([[0, -1, 0], [-1, 0, 0], [0, 0, -1]])
RPC_AXES = {"LINE": "line", "SAMP": "samp", "LAT": "lat", "LONG": "long", "HEIGHT": "height"}
RPB_KEYS = {
    f"{axis}_{part}": rpb_axis + rpb_part
    for part, rpb_part in {"OFF": "Offset", "SCALE": "Scale", "NUM_COEFF": "NumCoef", "DEN_COEFF": "DenCoef"}.items()
    for axis, rpb_axis in RPC_AXES.items()
}


def _words(values, separator=" "):
    return separator.join(map(str, np.ravel(values).tolist()))


def _xml(content):
    """A dictionary as elements. A list repeats its tag, a key may be a path, and attributes follow a tag's name."""
    if not isinstance(content, dict):
        return _words(content)
    elements = []
    for path, value in content.items():
        tag, _, rest = (path, "", "") if " " in path else path.partition("/")
        items = [{rest: value}] if rest else value if isinstance(value, list) else [value]
        elements += [f"<{tag}>{_xml(item)}</{tag.split()[0]}>\n" for item in items]
    return "".join(elements)


def _write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def _write_xml(path, root, content):
    return _write(path, '<?xml version="1.0" encoding="UTF-8"?>\n' + _xml({root: content}))


def _utc(seconds):
    return f"{truth.time_at(seconds)}Z"


def _orbit_seconds(size):
    return size[1] * LINE_PERIOD_S / 2 + 30.0 * np.arange(-4, 5)


def _attitude_seconds(size):
    return np.arange(-1, size[1] * LINE_PERIOD_S + 1, 0.125)


def _spot_look_angles(col, cols):
    """PSI_X is forward and PSI_Y to the left, in radians."""
    return np.full(np.shape(col), np.arctan(FORWARD_TANGENT)), -np.arctan(truth.right_tangent(col, cols))


def _spot_angles(seconds, degrees):
    angles = dict(zip(("ROLL", "PITCH", "YAW"), np.radians(degrees), strict=True))
    return {"TIME": truth.time_at(seconds).astype(str), **angles, "OUT_OF_RANGE": "N"}


def write_dimap1(folder, size, name, mission=5):
    """SPOT level 1A. SPOT 5 has corrected angles, and the earlier missions one attitude and then rates."""
    cols, rows = size
    points = []
    for seconds in _orbit_seconds(size):
        position, velocity = (dict(zip("XYZ", v, strict=True)) for v in truth.state(seconds, inertial=True))
        points.append({"TIME": _utc(seconds), "Location": position, "Velocity": velocity})
    angles = [_spot_angles(seconds, truth.attitude_deg(seconds)) for seconds in _attitude_seconds(size)]
    if mission == 5:
        spoiled = _spot_angles(0.01, [5, 5, 5]) | {"OUT_OF_RANGE": "Y"}
        attitudes = {"Corrected_Attitudes/Corrected_Attitude/Angles": [*angles, spoiled]}
    else:
        rates = [_spot_angles(seconds, truth.ATTITUDE_RATE_DEG_S) for seconds in _attitude_seconds(size)]
        raw = {"Angles_List/Angles": [angles[0], angles[-1]], "Angular_Speeds_List/Angular_Speeds": rates}
        attitudes = {"Raw_Attitudes/Aocs_Attitude": raw}
    looks = []
    for detector in (1, cols):
        psi_x, psi_y = _spot_look_angles(detector - 1, cols)
        looks.append({"DETECTOR_ID": detector, "PSI_X": psi_x, "PSI_Y": psi_y})
    centre_line = rows // 2  # counted from 1
    stamp = {
        "LINE_PERIOD": LINE_PERIOD_S,
        "SCENE_CENTER_TIME": _utc((centre_line - 1) * LINE_PERIOD_S),
        "SCENE_CENTER_LINE": centre_line,
    }
    header = {
        "Metadata_Id": {'METADATA_FORMAT version="1.1"': "DIMAP"},
        "Dataset_Sources/Source_Information": {"SOURCE_ID": name, "Scene_Source/MISSION_INDEX": mission},
        "Raster_Dimensions": {"NCOLS": cols, "NROWS": rows, "NBANDS": 1},
        "Data_Processing/PROCESSING_LEVEL": "1A",
        "Data_Access/Data_File": {'DATA_FILE_PATH href="IMAGERY.TIF"': ""},
        "Data_Strip": {
            "Ephemeris/Points/Point": points,
            "Satellite_Attitudes": attitudes,
            "Sensor_Configuration": {
                "Time_Stamp": stamp,
                "Instrument_Look_Angles_List/Instrument_Look_Angles/Look_Angles_List/Look_Angles": looks,
            },
        },
    }
    write_tif(folder / "IMAGERY.TIF", pattern(size))
    return _write_xml(folder / "METADATA.DIM", "Dimap_Document", header)


def write_ossim_spot5(folder, size, name):
    """An OSSIM keyword list, whose times are seconds of the day and whose angles are pitch, roll and yaw."""
    cols, rows = size
    start_s = (truth.START - truth.START.astype("datetime64[D]")) / np.timedelta64(1, "s")
    centre_row = rows // 2
    position, velocity = truth.state(_orbit_seconds(size), inertial=True)
    psi_x, psi_y = _spot_look_angles(np.arange(cols), cols)
    keys = {
        "image_size": size,
        "image_date": truth.time_at(centre_row * LINE_PERIOD_S).astype(str),
        "reference_line_time": start_s + centre_row * LINE_PERIOD_S,
        "reference_line_time_line": centre_row,
        "line_sampling_period": LINE_PERIOD_S,
        "ephemeris_sample_times": start_s + _orbit_seconds(size),
        "position_ecf_samples": position,
        "velocity_ecf_samples": velocity,
        "attitude_sample_times": start_s + _attitude_seconds(size),
        "attitude_samples": np.radians(truth.attitude_deg(_attitude_seconds(size)))[:, [1, 0, 2]],
        "pixel_lookat_angle_x": psi_x,
        "pixel_lookat_angle_y": psi_y,
    }
    write_tif(folder / f"{name}.tif", pattern(size))
    lines = [f"support_data.{key}:  {_words(value)}\n" for key, value in sorted(keys.items())]
    return _write(folder / f"{name}.geom", "".join(lines) + "type:  ossimSpot5Model\n")


def _ceos_record(number, length, fields):
    """``fields`` holds bytes or text by its first byte, counted from 1."""
    record = bytearray((number.to_bytes(4) + bytes(4) + length.to_bytes(4)).ljust(length))
    for first, value in fields.items():
        record[first - 1 : first - 1 + len(value)] = value.encode() if isinstance(value, str) else value
    return bytes(record)


def _ceos_time(seconds, width):
    since_1950_ns = int((truth.time_at(seconds) - np.datetime64("1950-01-01")).astype(int))
    day, rest_ns = divmod(since_1950_ns, 86400 * 10**9)
    return f"{day:5}{rest_ns / 1e9:{width}.9f}"


def _ceos_angle(radians):
    minutes, seconds = divmod(abs(np.degrees(radians)) * 3600, 60)
    return f"{'-' if radians < 0 else '+'}{minutes // 60:03.0f}{minutes % 60:02.0f}{seconds:06.3f}"


def _ceos_attitude(line, degrees, line_width, width):
    roll, pitch, yaw = 1e6 * degrees
    return f"{line:{line_width}}" + "".join(f"{value:+{width}.0f}" for value in (yaw, roll, pitch))


def write_ceos(folder, size, name, bands=1):
    """SPOT 1 to 4 as LEAD_01.DAT and IMAG_01.DAT, of fewer than 10,000 rows. Lines count from 1."""
    cols, rows = size
    centre_line = rows // 2
    header = {37: name[:16], 117: str(centre_line), 997: str(cols), 1013: str(rows), 1045: str(bands), 1317: "1A"}
    motion = {947: f"{LINE_PERIOD_S * 1000:12.6f}", 965: _ceos_time((centre_line - 1) * LINE_PERIOD_S, 25)}
    for index, seconds in enumerate(_orbit_seconds(size)):
        state_km = np.concatenate(truth.state(seconds, inertial=True)) / 1000
        motion[21 + 100 * index] = "".join(f"{value:+12.6f}" for value in state_km) + _ceos_time(seconds, 23)
    for index, line in enumerate(np.linspace(1, rows, 5).astype(int)):
        motion[1001 + 20 * index] = _ceos_attitude(line, truth.ATTITUDE_RATE_DEG_S, 4, 5)
    for index, line in enumerate((1, rows)):
        motion[3001 + 32 * index] = _ceos_attitude(line, truth.attitude_deg((line - 1) * LINE_PERIOD_S), 8, 8)
    motion[3065] = "".join(map(_ceos_angle, np.concatenate(_spot_look_angles([0, cols - 1], cols))))

    lines = pattern(size, bands).transpose(1, 0, 2).reshape(-1, cols)
    records = [{}, *({33: line.tobytes()} for line in lines)]
    imagery = (_ceos_record(number, cols + 120, fields) for number, fields in enumerate(records, start=1))
    (folder / "IMAG_01.DAT").write_bytes(b"".join(imagery))
    leader = (_ceos_record(n, CEOS_RECORD_BYTES, fields) for n, fields in enumerate([{}, header, motion], start=1))
    (folder / "LEAD_01.DAT").write_bytes(b"".join(leader))
    return folder / "LEAD_01.DAT"


def _pleiades_quaternions(seconds):
    """From the camera to Earth-fixed axes, as (n, 4) with the scalar first."""
    return np.roll((truth.body_to_earth(seconds) * FORWARD_RIGHT_DOWN).as_quat(canonical=True), 1, axis=1)


def _pleiades_polynomials(size):
    """The middle in seconds of the day, the half-span in seconds, and each quaternion component's cubic."""
    middle_s = size[1] * LINE_PERIOD_S / 2
    half_span_s = middle_s + 1
    x = np.linspace(-1, 1, 9)
    cubics = np.polynomial.polynomial.polyfit(x, _pleiades_quaternions(middle_s + half_span_s * x), 3)
    start_s = (truth.START - truth.START.astype("datetime64[D]")) / np.timedelta64(1, "s")
    components = {f"Q{k}/COEFFICIENTS": cubic for k, cubic in enumerate(cubics.T)}
    return {"OFFSET": start_s + middle_s, "SCALE": half_span_s, **components}


def _pleiades_left_tangent(cols, first_col):
    """The line in the detector's number, where the image starts at ``first_col``, counted from 1."""
    return np.array([-truth.right_tangent(1 - first_col, cols), -PIXEL_RAD])


def _pleiades_points(size, tags):
    return [dict(zip(tags, (_utc(t), *truth.state(t)), strict=True)) for t in _orbit_seconds(size)]


def write_dimap2(folder, size, name, polynomial_attitude=False):
    """Airbus's primary product with its RPC file. SPOT 6 lists quaternions, and Pléiades gives polynomials."""
    first_col = 101
    if polynomial_attitude:
        attitudes = {"Polynomial_Quaternions": _pleiades_polynomials(size)}
    else:
        times_s = _attitude_seconds(size)
        samples = [
            {"TIME": _utc(seconds), **{f"Q{k}": value for k, value in enumerate(quaternion)}}
            for seconds, quaternion in zip(times_s, _pleiades_quaternions(times_s), strict=True)
        ]
        attitudes = {"Quaternion_List/Quaternion": samples}
    offset, slope = _pleiades_left_tangent(size[0], first_col)
    image = f"IMG_{name}_R1C1.TIF"
    header = {
        "Metadata_Identification": {'METADATA_FORMAT version="2.0"': "DIMAP"},
        "Dataset_Identification/DATASET_NAME": name,
        "Processing_Information/Product_Settings/PROCESSING_LEVEL": "SENSOR",
        "Raster_Data": {
            "Data_Access/Data_Files/Data_File": {f'DATA_FILE_PATH href="{image}"': ""},
            "Raster_Dimensions": {"NROWS": size[1], "NCOLS": size[0], "NBANDS": 1},
        },
        "Geometric_Data/Refined_Model": {
            "Time": {
                "Time_Range/START": _utc(0),
                "Time_Stamp": {'LINE_PERIOD unit="microsecond"': LINE_PERIOD_S * 1e6},
            },
            "Ephemeris/Point_List/Point": _pleiades_points(size, ("TIME", "LOCATION_XYZ", "VELOCITY_XYZ")),
            "Attitudes": attitudes,
            "Geometric_Calibration/Instrument_Calibration": {
                "Swath_Range/FIRST_COL": first_col,
                "Polynomial_Look_Angles": {"XLOS_0": offset, "XLOS_1": slope, "YLOS_0": FORWARD_TANGENT},
            },
        },
    }
    write_tif(folder / image, pattern(size))
    write_dimap_rpc(folder, size, name)
    return _write_xml(folder / f"DIM_{name}.XML", "Dimap_Document", header)


def write_cnes_dimap2(folder, size, name):
    """CNES's layout for Pléiades, which holds the RPC too, and whose line period is in milliseconds."""
    first_col = 101
    model = {
        "UTC_Sensor_Model_Range/START": _utc(0),
        "SENSOR_LINE_PERIOD": LINE_PERIOD_S * 1000,
        "Sensor_Ephemeris/Point_List/Point": _pleiades_points(size, ("UTC_TIME", "LOCATION_VALUES", "VELOCITY_VALUES")),
        "Sensor_Attitudes": _pleiades_polynomials(size),
        "Sensor_Viewing_Model": {
            "Position_In_Retina/FIRST_COL": first_col,
            "Viewing_Directions": {
                "PsiX_Model/COEFFICIENTS": _pleiades_left_tangent(size[0], first_col),
                "PsiY_Model/COEFFICIENTS": FORWARD_TANGENT,
            },
        },
    }
    header = {
        "Dataset_Identification/DATASET_NAME": name,
        "Raster_Dimensions": {"NCOLS": size[0], "NROWS": size[1]},
        "Data_Access/Data_File": {f'DATA_FILE_PATH href="{name}.TIF"': ""},
        "Geometric_Data/Sensor_Model_Characteristics": model,
        "Geoposition/Rational_Sensor_Model/Global_RFM": _cnes_rfm(truth.fitted_rpc(size)),
    }
    write_tif(folder / f"{name}.TIF", pattern(size))
    return _write_xml(folder / f"PHRDIMAP_{name}.XML", "PHR_Dimap_Document", header)


def _maxar_samples(tag, seconds, values):
    rows = [np.append(number, row) for number, row in enumerate(values, start=1)]
    return {"STARTTIME": _utc(seconds[0]), "TIMEINTERVAL": seconds[1] - seconds[0], f"{tag}List/{tag}": rows}


def write_maxar(folder, size, name):
    """Level 1B with its RPC. Quaternions have the scalar last, and columns run against the camera's Y axis."""
    cols, rows = size
    seconds = _attitude_seconds(size)
    position, velocity = truth.state(seconds)
    # Maxar gives the camera's true attitude. Light's aberration makes it see a little behind where it points.
    down = -position / np.linalg.norm(position, axis=1, keepdims=True)
    lead = Rotation.from_rotvec(np.cross(down, velocity) / LIGHT_SPEED_M_S)
    mounting = Rotation.from_euler("xyz", [1, -2, 30], degrees=True)
    quaternions = (lead * truth.body_to_earth(seconds) * BACK_LEFT_DOWN * mounting.inv()).as_quat()
    focal_mm = 1000.0
    detectors = {
        "DETORIGINX": -FORWARD_TANGENT * focal_mm,
        "DETORIGINY": -truth.right_tangent(0, cols) * focal_mm,
        "DETROTANGLE": 0,
        "DETPITCH": PIXEL_RAD * focal_mm,
    }
    timing = {
        "TLCTIME": _utc(0),
        "TLCLISTList/TLCLIST": [(0, 0), (rows, rows * LINE_PERIOD_S)],
        "AVGLINERATE": 1 / LINE_PERIOD_S,
    }
    header = {
        "IMD": {"NUMROWS": rows, "NUMCOLUMNS": cols, "PRODUCTLEVEL": "LV1B", "IMAGE": timing},
        "EPH": _maxar_samples("EPHEMLIST", seconds, np.hstack([position, velocity, np.zeros_like(position)])),
        "ATT": _maxar_samples("ATTLIST", seconds, quaternions),
        "GEO": {
            "PRINCIPAL_DISTANCE/PD": focal_mm,
            "OPTICAL_DISTORTION/POLYORDER": -1,
            "CAMERA_ATTITUDE": {f"QCS{k}": value for k, value in enumerate(mounting.as_quat(), start=1)},
            "DETECTOR_MOUNTING/BAND_P/DETECTOR_ARRAY": detectors,
        },
        "TIL/TILE/FILENAME": f"{name}.TIF",
        "RPB/IMAGE": _maxar_rpb(truth.fitted_rpc(size)),
    }
    write_tif(folder / f"{name}.TIF", pattern(size))
    return _write_xml(folder / f"{name}.XML", "isd", header)


def write_kompsat3(folder, size, name):
    """An _Aux.xml, with no image: an orbit in kilometres, and the time of the middle row."""

    def packed(seconds):
        return truth.time_at(seconds).astype("datetime64[us]").item().strftime("%Y%m%d%H%M%S.%f")

    blocks = []
    for seconds in _orbit_seconds(size):
        position, velocity = truth.state(seconds, inertial=True)
        blocks.append(
            {
                "Time": packed(seconds),
                "Position": dict(zip("XYZ", position / 1000, strict=True)),
                "Velocity": dict(zip(("VX", "VY", "VZ"), velocity / 1000, strict=True)),
            }
        )
    header = {
        "Metadata/MetadataBlock": blocks,
        "Image/PAN/ImagingTime/ImagingCenterTime/UTC": packed(size[1] / 2 * LINE_PERIOD_S),
    }
    return _write_xml(folder / f"{name}_Aux.xml", "Auxiliary", header)


def _scalars(rpc, first_pixel=0):
    """The offsets and scales, for a format that gives the first pixel's centre that number."""
    scalars = {key: value for key, value in rpc.items() if "COEFF" not in key}
    return scalars | {key: rpc[key] + first_pixel for key in ("LINE_OFF", "SAMP_OFF")}


def _coefficients(rpc, first=1, digits=1):
    polynomials = {key: values for key, values in rpc.items() if "COEFF" in key}
    return {f"{key}_{k:0{digits}}": c for key, values in polynomials.items() for k, c in enumerate(values, first)}


def _maxar_rpb(rpc):
    tags = {key: RPB_KEYS[key].upper() for key in rpc}
    return {f"{tag}List/{tag}" if "COEF" in tag else tag: rpc[key] for key, tag in tags.items()}


def _cnes_rfm(rpc):
    scalars = _scalars(rpc, first_pixel=1)
    axes = {"Lon": "LONG", "Lat": "LAT", "Alt": "HEIGHT", "Col": "SAMP", "Row": "LINE"}
    return {
        "Inverse_Model": {
            "F_COL": np.append(rpc["SAMP_NUM_COEFF"], rpc["SAMP_DEN_COEFF"]),
            "F_ROW": np.append(rpc["LINE_NUM_COEFF"], rpc["LINE_DEN_COEFF"]),
        },
        "RFM_Validity": {tag: {"A": scalars[f"{key}_SCALE"], "B": scalars[f"{key}_OFF"]} for tag, key in axes.items()},
    }


def write_rpb(folder, size, name, rpc=None):
    lines = ['SpecId = "RPC00B";', "BEGIN_GROUP = IMAGE", "\terrBias = 1.0;", "\terrRand = 1.0;"]
    for key, value in (rpc or truth.fitted_rpc(size)).items():
        written = "(\n\t\t" + _words(value, ",\n\t\t") + ")" if "COEFF" in key else value
        lines.append(f"\t{RPB_KEYS[key]} = {written};")
    return _write(folder / f"{name}.RPB", "\n".join([*lines, "END_GROUP = IMAGE", "END;\n"]))


def write_rpc_txt(folder, size, name, rpc=None):
    """IKONOS's layout, in which a unit follows each offset and scale."""
    rpc = rpc or truth.fitted_rpc(size)
    units = {"LINE": "pixels", "SAMP": "pixels", "LAT": "degrees", "LONG": "degrees", "HEIGHT": "meters"}
    lines = [f"{key}: {value:+} {units[key.split('_')[0]]}\n" for key, value in _scalars(rpc).items()]
    lines += [f"{key}: {value:+.15E}\n" for key, value in _coefficients(rpc).items()]
    return _write(folder / f"{name}_RPC.TXT", "".join(lines))


def write_ossim_rpc(folder, size, name, rpc=None):
    rpc = rpc or truth.fitted_rpc(size)
    keys = _scalars(rpc) | _coefficients(rpc, first=0, digits=2) | {"polynomial_format": "B", "type": "ossimRpcModel"}
    return _write(folder / f"{name}.geom", "".join(f"{key.lower()}:  {keys[key]}\n" for key in sorted(keys)))


def write_dimap_rpc(folder, size, name, rpc=None):
    """Pléiades and SPOT 6 count pixels from 1. The image-to-ground model has the same tags, and must be passed over."""
    rpc = rpc or truth.fitted_rpc(size)
    model = {
        "Direct_Model": dict.fromkeys(_coefficients(rpc), 1.0),
        "Inverse_Model": _coefficients(rpc),
        "RFM_Validity": _scalars(rpc, first_pixel=1),
    }
    return _write_xml(folder / f"RPC_{name}.XML", "Dimap_Document", {"Rational_Function_Model/Global_RFM": model})


def write_neo_rpc(folder, size, name, rpc=None):
    """Pléiades Neo counts pixels from 0."""
    rpc = rpc or truth.fitted_rpc(size)
    model = {"GroundtoImage_Values": _coefficients(rpc), "RFM_Validity": _scalars(rpc)}
    return _write_xml(folder / f"RPC_{name}.XML", "Dimap_Document", {"Rational_Function_Model/Global_RFM": model})


def write_cnes_rpc(folder, size, name, rpc=None):
    content = {"Geoposition/Rational_Sensor_Model/Global_RFM": _cnes_rfm(rpc or truth.fitted_rpc(size))}
    return _write_xml(folder / f"{name}.XML", "PHR_Dimap_Document", content)


def write_maxar_rpc(folder, size, name, rpc=None):
    """The header of a map-projected product, which has no ephemeris."""
    header = {
        "IMD": {"NUMROWS": size[1], "NUMCOLUMNS": size[0], "MAP_PROJECTED_PRODUCT/MAPPROJNAME": "UTM"},
        "RPB/IMAGE": _maxar_rpb(rpc or truth.fitted_rpc(size)),
    }
    return _write_xml(folder / f"{name}.XML", "isd", header)


def write_rpc_tags(folder, size, name, rpc=None):
    """A TIFF that holds the RPC itself."""
    rpc = rpc or truth.fitted_rpc(size)
    return write_tif(folder / f"{name}.tif", pattern(size), rpcs={key: _words(value) for key, value in rpc.items()})
