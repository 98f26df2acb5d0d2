"""Recordings as software radios and analysers write them: bare IQ, stereo WAV, and .iq.tar."""

import tarfile
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from linksim.errors import InputError, LinksimWarning
from linksim.formats.stored_arrays import LONE_SIGNAL, StoredArrays, check_size, loaded, unit_scaled

RAW_FORMATS = {"cfile": "<f4", "cf32": "<f4", "fc32": "<f4", "cf64": "<f8", "fc64": "<f8"}
RAW_FORMATS |= {"sc16": "<i2", "cs16": "<i2", "cs8": "i1", "sc8": "i1", "cu8": "u1"}
"""The type of each of I and Q, by the suffix or the flag that names it."""
_MOST_HEADER_BYTES = 10e6


def read_raw(path: Path, raw_format: str) -> StoredArrays:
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


def read_wav(path: Path) -> StoredArrays:
    """The left channel is I, and the right one Q."""
    import scipy.io.wavfile

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate_hz, words = scipy.io.wavfile.read(path)
    if any("prematurely" in str(each.message) for each in caught):
        warnings.warn(f"{path} is shorter than its header says; all that it holds is used", LinksimWarning, 2)
    channels = words.reshape(len(words), -1)
    check_size(path, "its signal", (len(words), -(-channels.shape[1] // 2)))
    values = unit_scaled(channels)
    if values.shape[1] == 2:
        return loaded({LONE_SIGNAL: values[:, 0] + 1j * values[:, 1]}, float(rate_hz))
    return loaded({str(channel): each for channel, each in enumerate(values.T)}, float(rate_hz))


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
        form, word = header["Format"].lower(), np.dtype(header["DataType"].lower()).newbyteorder("<")
        shape = int(header["Samples"]), int(header.get("NumberOfChannels", 1)), 1 if form == "real" else 2
        check_size(path, "its signal", shape[:2])
        if word.kind not in "if" or form not in ("real", "complex", "polar"):
            raise ValueError(f"its samples are {form} {word}")
        raw = content(header["DataFilename"], np.prod(shape) * word.itemsize + _MOST_HEADER_BYTES)
    first, *second = np.frombuffer(raw, word, int(np.prod(shape))).reshape(shape).astype(float).T
    values = first if form == "real" else first * np.exp(1j * second[0]) if form == "polar" else first + 1j * second[0]
    names = [LONE_SIGNAL] if len(values) == 1 else map(str, range(len(values)))
    return loaded(dict(zip(names, values * float(header.get("ScalingFactor", 1)))), float(header["Clock"]))
