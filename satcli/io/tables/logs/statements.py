"""What a log says of itself in its title and comments, and how that is weighed against what its user says."""

import re
from collections.abc import Iterator, Sequence
from typing import Generic, Literal, NamedTuple, TypeVar

from satcli.choices import QuaternionOrder, QuaternionSense, TimeScale
from satcli.notices import argument, warn

T = TypeVar("T")

Source = Literal["given", "file", "detected", "default"]

SCALE_WORDS: dict[str, TimeScale] = {
    **dict.fromkeys(("utc", "utcg", "gmt"), "utc"),
    **dict.fromkeys(("gps", "gpsg", "gpst"), "gps"),
    **dict.fromkeys(("tai", "taig"), "tai"),
    **dict.fromkeys(("tt", "tdt", "tdtg"), "tt"),
}
_OTHER_SCALES = "ut1|tdb|tcb|tcg|met|mrt|sclk|gmst|glonass|bdt"
_SCALE = rf"({'|'.join(SCALE_WORDS)}|{_OTHER_SCALES})"
_SCALE_STATEMENTS = (
    rf"\b(?:time ?(?:s|stamps?|tags?|system|scale|standard|base|reference)?|epochs?|clock)"
    rf"(?: ?[:=(]| (?:are|is|in|on|given)\b)+ ?{_SCALE}\b",
    rf"\btime ?(?:system|scale) {_SCALE}\b",
    rf"^\W*{_SCALE} time\W*$",
)
# A zone other than Greenwich's. "GPS = UTC + 18 s" is none.
_ZONE = re.compile(r"(?i)\b(?:utc|gmt) ?[-+](?:0?[1-9]|1[0-4]|00(?=:[1-9]))(?::?\d\d)?\b(?![.,]\d| ?s)")

# "inertial" is either of the two that can be named. The rest are inertial frames that are not read.
_FRAMES = {
    "earth-fixed": r"ecef|ecf|ecr|itr[fs]\d*|earth ?fixed|(?:^|(?<=[:=] )|(?<=[:=]))fixed(?= pos| *$)",
    "teme": r"teme(?: ?of ?date)?(?! of epoch)",
    "j2000": r"j2000|j2k|eme ?2000|[gi]cr[fs]\d?",
    "orbit": r"lvlh|vvlh|orbit(?:al)? (?:frame|axes)|(?:^|(?<=[:=] )|(?<=[:=])|(?<=to ))orbit(?= *$| to\b)",
    "inertial": r"eci|inertial",
    "TOD": r"tod|true ?of ?(?:date|epoch)",
    "MOD": r"(?<=[:=] )mod|mean ?of ?(?:date|epoch)",
    "B1950": r"[bm]1950|m50",
    "TEME of epoch": r"teme ?of ?epoch",
}
_ATTITUDE_WORDS = r"attitude|quaternion|\bbody|\bq\b|orientation|euler|\broll"
_POSITION_WORDS = r"position|ephemeris|\bstate"
_BETWEEN = r"(?: frame| axes)?(?: ?-?> ?| ?→ ?| (?:in)?to |2)(?:the )?"


class Stated(NamedTuple, Generic[T]):
    """One part of how a log is read, and where it came from."""

    value: T
    source: Source


def settled(given: T | None, in_file: T | None, keyword: str, label: str) -> Stated[T] | None:
    """Return what the user gives, else what the file states, else None. If they differ, the user wins with a warning."""
    if given is None:
        return None if in_file is None else Stated(in_file, "file")
    if in_file not in (None, given):
        warn(f"{label}: states {in_file}, but is read as {given}; leave out {argument(keyword)} if the file is right")
    return Stated(given, "given")


def settled_frame(given: str, named: set[str], keyword: str, label: str) -> Stated[str]:
    """Return the frame that the user gives, with a warning unless the file names it, its kind, or none."""
    kind = {"teme": "inertial", "j2000": "inertial", "ground-track": "orbit"}.get(given)
    settled(given, None if named & {given, kind} else min(named, default=None), keyword, label)
    return Stated(given, "given")


def frame_named(word: str) -> str | None:
    """Return the frame that one word of a header names, or None."""
    if word == "wgs84":
        return "earth-fixed"
    return next((frame for frame, pattern in _FRAMES.items() if re.fullmatch(pattern, word)), None)


def _clauses(notes: Sequence[str]) -> Iterator[str]:
    for note in notes:
        text = re.sub(r"[\s_\"]+|-(?!>)", " ", note.lower().strip().lstrip("#").removeprefix("comment"))
        # A spreadsheet keeps a key and its value in two cells.
        text = re.sub(r"(frame|system|scale|[:=]) ?[,;] ?(?=\w+[,; ]*$)", r"\1: ", text)
        yield from (clause.strip() for clause in re.split(r"[,;]|\. ", text))


def frames_stated(notes: Sequence[str], subject: Literal["position", "attitude"], is_alone: bool = True) -> set[str]:
    """Return the frames that the notes name for the positions or for the attitude.

    A note with no subject is about the positions, unless the attitude ``is_alone`` in its table.
    """
    frames = set()
    for clause in _clauses(notes):
        of_attitude, of_position = re.search(_ATTITUDE_WORDS, clause), re.search(_POSITION_WORDS, clause)
        if subject == "attitude":
            applies = of_attitude or (is_alone and not of_position)
        else:
            applies = of_position or not (of_attitude or "velocit" in clause)
        # J2000 is also a moment, from which clocks count.
        text = re.sub(r"(since|past|after|epoch:?) (the )?j2000|j2000 (epoch|seconds)", "", clause)
        text = re.sub(r"2(?=body)|(?<=body)2", " to ", text)
        frames |= {frame for frame, words in _FRAMES.items() if applies and re.search(rf"\b(?:{words})\b", text)}
    if subject == "position":
        frames.discard("orbit")
    return frames - {"inertial"} if frames - {"earth-fixed", "orbit", "inertial"} else frames


def scale_stated(notes: Sequence[str]) -> str | None:
    """Return the time scale that the notes state. One that is not read is returned in capitals."""
    for note in notes:
        if (zone := _ZONE.search(note)) and re.search(r"(?i)time|zone|clock", note[: zone.start()]):
            return zone[0].upper()
    for clause in _clauses(notes):
        for pattern in _SCALE_STATEMENTS:
            if match := re.search(pattern, clause):
                return SCALE_WORDS.get(match[1], match[1].upper())
    return None


def scale_mentioned(notes: Sequence[str]) -> TimeScale | None:
    """Return an atomic time scale that the notes speak of, without saying that the table is on it."""
    match = re.search(r"\b(gps(?= time)|gpst|tai)\b", " ".join(_clauses(notes)))
    return SCALE_WORDS[match[1]] if match else None


def order_stated(notes: Sequence[str]) -> QuaternionOrder | None:
    """Return the place of the quaternions' scalar, if the notes give one."""
    found = set(
        re.findall(r"\b(?:scalar|real)(?: part| component)?(?: is| comes|:)? (first|last)", ";".join(_clauses(notes)))
    )
    return None if len(found) != 1 else "scalar-first" if "first" in found else "scalar-last"


def sense_stated(notes: Sequence[str]) -> QuaternionSense | None:
    """Return the quaternions' sense, if the notes give one in words such as "body to ECEF"."""
    text = re.sub(r"(\w+) from (\w+)", r"\2 to \1", ";".join(_clauses(notes)))
    frame = "(?:" + "|".join([*_FRAMES.values(), "frame", "orbit"]) + ")"
    from_body, to_body = re.search(f"body{_BETWEEN}{frame}", text), re.search(f"{frame}{_BETWEEN}body", text)
    return None if bool(from_body) == bool(to_body) else "body-to-frame" if from_body else "frame-to-body"


def sequence_stated(notes: Sequence[str]) -> str | None:
    """Return the order in which Euler angles turn the body about its own axes, such as "ZYX", if the notes give one."""
    for clause in _clauses(notes):
        if re.search(r"euler|sequence|rotation order", clause):
            for word, axis in {"roll": "x", "pitch": "y", "yaw": "z"}.items():
                clause = clause.replace(word, axis) if "sequence" in clause else clause
            if match := re.search(r"\b([123]) ?([123]) ?([123])\b|\b([xyz]) ?([xyz]) ?([xyz])\b", clause):
                axes = "".join(filter(None, match.groups())).translate(str.maketrans("123", "xyz")).upper()
                if axes[0] != axes[1] != axes[2]:
                    return axes[::-1] if "extrinsic" in clause else axes
    return None
