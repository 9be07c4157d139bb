"""The one path by which text gets in: tables, sidecars, design files and vendor headers."""

import codecs
import io
import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import Element

from satcli import limits
from satcli.errors import BadInputError, UsageError
from satcli.io import archive

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK_BYTES = 1 << 18
# How much of a file is examined to tell its code page.
_SAMPLE_BYTES = 65536
_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)")
# str.splitlines is far quicker, but would end lines at these too.
_OTHER_BREAKS = ("\r\r", *"\v\f\x1c\x1d\x1e")


def open_input(path: Path) -> IO[bytes]:
    """Open a file to read bytes. A missing file or a folder raises BadInputError."""
    try:
        return path.open("rb")
    except (FileNotFoundError, NotADirectoryError):
        raise BadInputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise BadInputError(f"{path}: is a folder, but a file is needed") from None


def first_bytes(path: Path, count: int) -> bytes:
    """Return the first ``count`` bytes of a file, or all of a shorter one."""
    if archive.zip_of(path):
        return archive.read_member(path, count)
    with open_input(path) as file:
        return file.read(count)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and not any(head[1:4:2]) and all(head[0:4:2]):
        return "utf-16-le"
    if len(head) >= 4 and not any(head[0:4:2]) and all(head[1:4:2]):
        return "utf-16-be"
    return None


def _unmarked_encoding(data: bytes) -> str:
    """UTF-8, or else the code page. Statistical detectors fail on a table with three Korean letters."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
        return "utf-8"
    except UnicodeDecodeError:
        pass
    if chosen := os.environ.get("SATCLI_ENCODING"):
        try:
            return codecs.lookup(chosen).name
        except LookupError:
            raise UsageError(f"SATCLI_ENCODING={chosen} names no encoding; try cp949 or cp1252") from None
    as_utf8 = data[:_SAMPLE_BYTES].decode(errors="replace")
    if 3 * as_utf8.count("\ufffd") < len(re.findall("[^\0-\x7f]", as_utf8)):
        return "utf-8"  # with a stray byte, which is then refused
    # Western words are never all accents, so long runs of high bytes are some other code page, and are refused too.
    western = "utf-8" if re.search(rb"[\xc0-\xff]{4}", data[:_SAMPLE_BYTES]) else "cp1252"
    try:
        wide = [
            c.encode("cp949")
            for c in codecs.getincrementaldecoder("cp949")().decode(data[:_SAMPLE_BYTES])
            if c > "\x7f"
        ]
    except UnicodeError:
        return western
    # Everyday Hangul and symbols have two high bytes, whereas an accented letter is followed by ASCII.
    korean = sum(0xA1 <= pair[0] <= 0xC8 and pair[-1] >= 0xA1 for pair in wide)
    return "cp949" if 2 * korean > len(wide) else western


def _decoded(stream: IO[bytes], label: str) -> Iterator[str]:
    """Text as it arrives. The encoding is settled by the first bytes that are not ASCII."""
    read = getattr(stream, "read1", stream.read)
    decoder: codecs.IncrementalDecoder | None = None
    data = stream.read(4)
    encoding = _marked_encoding(data)
    data += read(_CHUNK_BYTES)
    try:
        while data:
            if encoding is None and not data.isascii():
                if not data.endswith((b"\n", b"\r")):
                    data += stream.readline(limits.LINE_BYTES)
                encoding = _unmarked_encoding(data)
            if encoding and decoder is None:
                decoder = codecs.getincrementaldecoder(encoding)()
            text = decoder.decode(data) if decoder else data.decode("ascii")
            if "\0" in text:
                raise BadInputError(f"{label}: is not text; save it as UTF-8")
            yield text
            data = read(_CHUNK_BYTES)
        if decoder:
            decoder.decode(b"", final=True)
    except UnicodeError as error:
        raise BadInputError(
            f"{label}: is not valid {encoding} text; save it as UTF-8, or set SATCLI_ENCODING"
        ) from error


def holds_any(text: str, marks: Iterable[str]) -> bool:
    """Return whether a long text holds one of some short marks."""
    # One character is found many times faster than two.
    return any(mark[-1] in text and mark in text for mark in marks)


def line_batches(stream: IO[bytes], label: str) -> Iterator[list[str]]:
    """Yield lists of decoded lines, with their ends, as they arrive, so that pipes keep flowing."""
    rest = ""
    for text in _decoded(stream, label):
        text = rest + text
        # A last carriage return may be half of a Windows line end.
        end = max(text.rfind("\n"), text.rstrip("\r").rfind("\r")) + 1
        rest = text[end:]
        if len(rest) > limits.LINE_BYTES:
            raise BadInputError(f"{label}: a line is longer than the limit of {limits.LINE_BYTES:,} characters")
        if end:
            is_plain = text.isascii() and not holds_any(text, _OTHER_BREAKS)
            yield text[:end].splitlines(keepends=True) if is_plain else _LINE.findall(text[:end])
    if last := rest.rstrip("\x1a"):
        yield [last]


def decode_start(head: bytes) -> str:
    """Decode the first bytes of a file well enough to tell its format. This never fails."""
    return head.decode(_marked_encoding(head) or "latin-1", errors="replace")


def peek_text(path: Path, count: int = 4096) -> str:
    """Return the first ``count`` bytes of a file, decoded well enough to tell its format."""
    return decode_start(first_bytes(path, count))


def read_text(path: Path) -> str:
    """Return a whole document in whichever encoding it has, with every line end turned into a line feed."""
    too_big = archive.is_file(path) and archive.size_bytes(path) > limits.DOCUMENT_BYTES
    data = b"" if too_big else first_bytes(path, limits.DOCUMENT_BYTES + 1)
    if too_big or len(data) > limits.DOCUMENT_BYTES:
        raise BadInputError(f"{path}: is larger than the limit of {limits.DOCUMENT_BYTES:,} bytes for a document")
    text = "".join(_decoded(io.BytesIO(data), str(path)))
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _too_deep(path: Path) -> BadInputError:
    return BadInputError(f"{path}: is nested deeper than the limit of {limits.NESTING_DEPTH} levels")


def _check_depth(document: Any, path: Path) -> Any:
    level = [document]
    for _ in range(limits.NESTING_DEPTH):
        level = [
            child
            for node in level
            if isinstance(node, dict | list | Element)
            for child in (node.values() if isinstance(node, dict) else node)
            if isinstance(child, dict | list | Element)
        ]
        if not level:
            return document
    raise _too_deep(path)


def read_json(path: Path) -> Any:
    """Return a JSON file's content. Bad syntax, deep nesting or a key with two values raises BadInputError."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if result.setdefault(key, value) is not value and result[key] != value:
                raise BadInputError(f"{path}: the key {key!r} is given twice; keep one")
        return result

    try:
        return _check_depth(json.loads(read_text(path), object_pairs_hook=unique), path)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise BadInputError(f"{path}: is not valid JSON: {error}") from None


def read_toml(path: Path) -> Any:
    """Return a TOML file's content as a dictionary. Bad syntax or deep nesting raises BadInputError."""
    try:
        return _check_depth(tomllib.loads(read_text(path)), path)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise BadInputError(f"{path}: is not valid TOML: {error}") from None


def read_xml(path: Path) -> Element:
    """Return an XML file's root element. Bad syntax, deep nesting or a declared entity raises BadInputError."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root: Element = _check_depth(ElementTree.fromstring(read_text(path).lstrip()), path)
    except DefusedXmlException:
        raise BadInputError(f"{path}: declares XML entities, which satcli does not expand; remove them") from None
    except ElementTree.ParseError as error:
        raise BadInputError(f"{path}: the XML is truncated or damaged ({error}); get the file again") from None
    return root
