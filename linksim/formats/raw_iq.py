"""Recordings as software radios and analysers write them: bare IQ and .iq.tar."""

import tarfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from linksim.arrays import Real
from linksim.errors import InputError
from linksim.formats.stored_arrays import (
    LONE_SIGNAL,
    StoredArrays,
    check_count,
    check_size,
    from_polar,
    loaded,
    unit_scaled,
)

RAW_FORMATS = {"cfile": "<f4", "cf32": "<f4", "fc32": "<f4", "cf64": "<f8", "fc64": "<f8"}
RAW_FORMATS |= {"sc16": "<i2", "cs16": "<i2", "cs8": "i1", "sc8": "i1", "cu8": "u1"}
"""The type of each of I and Q, by the suffix or the flag that names it."""
_MAX_HEADER_BYTES = 10e6
_GNU_RADIO_HEADER_BYTES = 149


def check_no_inline_headers(path: Path) -> None:
    """Refuse a file from GNU Radio's File Meta Sink, whose inline headers would pass for samples."""
    with path.open("rb") as file:
        head = file.read(_GNU_RADIO_HEADER_BYTES)
    if all(key in head for key in (b"rx_rate", b"rx_time", b"strt")):
        raise InputError(
            f"{path} is from GNU Radio's File Meta Sink, with headers between its samples. Record it with Detached "
            "set to On, or pass it through a File Meta Source into a plain File Sink"
        )


def read_raw(path: Path, raw_format: str) -> StoredArrays:
    """The signal in a file of bare I and Q words, whose type is one of `RAW_FORMATS`."""
    check_no_inline_headers(path)
    word = np.dtype(RAW_FORMATS[raw_format])
    samples, remainder = divmod(path.stat().st_size, 2 * word.itemsize)
    if remainder:
        raise InputError(
            f"{path} ends inside a sample of {2 * word.itemsize} bytes; it is cut short, or not {raw_format}"
        )
    check_size(path, "its signal", (samples,))
    values = unit_scaled(np.fromfile(path, word))
    if word.kind == "u":
        # Offset binary, as from an RTL-SDR, has its zero between two codes.
        values += 2.0 ** (-8 * word.itemsize)
    return loaded({LONE_SIGNAL: values.view(np.complex128)})


def _xml_header(path: Path, text: bytes) -> dict[str, str]:
    if b"<!ENTITY" in text.replace(b"\0", b""):
        raise InputError(f"{path}: its header defines XML entities, which no instrument does")
    return {entry.tag.rpartition("}")[2]: (entry.text or "").strip() for entry in ElementTree.fromstring(text)}


def _samples_from(parts: Real, form: str) -> np.ndarray:
    if form == "real":
        return parts[0]
    return from_polar(parts[0], parts[1]) if form == "polar" else parts[0] + 1j * parts[1]


def read_iq_tar(path: Path) -> StoredArrays:
    """The signals in Rohde & Schwarz's iq.tar format, scaled to volts."""
    with tarfile.open(path, "r:") as archive:
        members = {Path(member.name).name: member for member in archive if member.isfile()}

        def content(name: str, max_bytes: float) -> bytes:
            if members[name].size > max_bytes:
                raise InputError(f"{path}: {name} has {members[name].size:,} bytes, which is more than it should")
            file = archive.extractfile(members[name])
            assert file is not None
            return file.read()

        header_name = next(name for name in members if name.lower().endswith(".xml"))
        header = _xml_header(path, content(header_name, _MAX_HEADER_BYTES))
        form = header["Format"].lower()
        word = np.dtype(header["DataType"].lower()).newbyteorder("<")
        shape = int(header["Samples"]), int(header.get("NumberOfChannels", 1)), 1 if form == "real" else 2
        check_count(path, shape[1])
        check_size(path, "its signal", shape[:2])
        if word.kind not in "if" or form not in ("real", "complex", "polar"):
            raise ValueError(f"its samples are {form} {word}")
        raw = content(header["DataFilename"], np.prod(shape) * word.itemsize + _MAX_HEADER_BYTES)
    parts = np.frombuffer(raw, word, int(np.prod(shape))).reshape(shape).astype(float).T
    values = _samples_from(parts, form)
    names = [LONE_SIGNAL] if len(values) == 1 else map(str, range(len(values)))
    return loaded(dict(zip(names, values * float(header.get("ScalingFactor", 1)))), float(header["Clock"]))
