"""Recordings as software radios and analysers write them: bare IQ and .iq.tar."""

import tarfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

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
_MOST_HEADER_BYTES = 10e6
_GNU_RADIO_HEADER_BYTES = 149


def check_no_inline_headers(path: Path) -> None:
    """GNU Radio's File Meta Sink puts a dictionary ahead of each segment, which would pass for samples."""
    with path.open("rb") as file:
        head = file.read(_GNU_RADIO_HEADER_BYTES)
    if all(key in head for key in (b"rx_rate", b"rx_time", b"strt")):
        raise InputError(
            f"{path} is from GNU Radio's File Meta Sink, with headers between its samples. Record it with Detached "
            "set to On, or pass it through a File Meta Source into a plain File Sink"
        )


def read_raw(path: Path, raw_format: str) -> StoredArrays:
    check_no_inline_headers(path)
    word = np.dtype(RAW_FORMATS[raw_format])
    samples, left_over = divmod(path.stat().st_size, 2 * word.itemsize)
    if left_over:
        raise InputError(
            f"{path} ends inside a sample of {2 * word.itemsize} bytes; it is cut short, or not {raw_format}"
        )
    check_size(path, "its signal", (samples,))
    values = unit_scaled(np.fromfile(path, word))
    if word.kind == "u":
        # The converters of these receivers have their zero between two codes.
        values += 2.0 ** (-8 * word.itemsize)
    return loaded({LONE_SIGNAL: values.view(np.complex128)})


def read_iq_tar(path: Path) -> StoredArrays:
    """Rohde & Schwarz's format: an XML header and the samples, which are scaled to volts."""
    with tarfile.open(path, "r:") as archive:
        members = {Path(member.name).name: member for member in archive if member.isfile()}

        def content(name: str, most_bytes: float) -> bytes:
            if members[name].size > most_bytes:
                raise InputError(f"{path}: {name} has {members[name].size:,} bytes, which is more than it should")
            file = archive.extractfile(members[name])
            assert file is not None
            return file.read()

        text = content(next(name for name in members if name.lower().endswith(".xml")), _MOST_HEADER_BYTES)
        if b"<!ENTITY" in text.replace(b"\0", b""):
            raise InputError(f"{path}: its header defines XML entities, which no instrument does")
        header = {each.tag.rpartition("}")[2]: (each.text or "").strip() for each in ElementTree.fromstring(text)}
        form = header["Format"].lower()
        word = np.dtype(header["DataType"].lower()).newbyteorder("<")
        shape = int(header["Samples"]), int(header.get("NumberOfChannels", 1)), 1 if form == "real" else 2
        check_count(path, shape[1])
        check_size(path, "its signal", shape[:2])
        if word.kind not in "if" or form not in ("real", "complex", "polar"):
            raise ValueError(f"its samples are {form} {word}")
        raw = content(header["DataFilename"], np.prod(shape) * word.itemsize + _MOST_HEADER_BYTES)
    first, *second = np.frombuffer(raw, word, int(np.prod(shape))).reshape(shape).astype(float).T
    values = first if form == "real" else from_polar(first, second[0]) if form == "polar" else first + 1j * second[0]
    names = [LONE_SIGNAL] if len(values) == 1 else map(str, range(len(values)))
    return loaded(dict(zip(names, values * float(header.get("ScalingFactor", 1)))), float(header["Clock"]))
