"""WAV recordings, also those whose header has a stale length.

SciPy and libsndfile both stop at the stated length without a warning, so the data chunk's true extent is found here.
"""

import io
import re
import struct
import warnings
from pathlib import Path
from typing import BinaryIO

from linksim.errors import LinksimWarning
from linksim.formats.stored_arrays import LONE_SIGNAL, StoredArrays, check_count, check_size, loaded, unit_scaled

_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_MAX_CHUNKS = 1000
_MAX_FORMAT_BYTES = 1024


def _find_data(file: BinaryIO, order: str) -> tuple[bytes, int]:
    """The format chunk and the size that is stated for the samples. It leaves `file` at their start."""
    format_chunk = b""
    rf64_size = None
    for _ in range(_MAX_CHUNKS):
        if len(head := file.read(8)) < 8:
            break
        name, size = struct.unpack(f"{order}4sI", head)
        if name == b"data" and format_chunk:
            return format_chunk, size if rf64_size is None else rf64_size
        start = file.tell()
        if name == b"fmt ":
            format_chunk = file.read(min(size, _MAX_FORMAT_BYTES))
        elif name == b"ds64":
            (rf64_size,) = struct.unpack("<8xQ", file.read(16))
        file.seek(start + size + size % 2)
    raise ValueError("it has no format, or no samples")


def _is_chunk_or_end(file: BinaryIO, position: int, file_bytes: int, order: str) -> bool:
    file.seek(position)
    if len(head := file.read(8)) < 8 or head.startswith((b"ID3", b"TAG")):
        return True
    name, size = struct.unpack(f"{order}4sI", head)
    return bool(re.fullmatch(rb"\w[\w ]{3}", name)) and position + 8 + size <= file_bytes


def _sample_bytes(path: Path, file: BinaryIO, stated: int, order: str) -> int:
    """How many bytes of samples follow in `file`, whatever its header says."""
    start = file.tell()
    file_bytes = path.stat().st_size
    is_shorter = start + stated > file_bytes
    is_longer = not is_shorter and not _is_chunk_or_end(file, start + stated + stated % 2, file_bytes, order)
    file.seek(start)
    if not (is_shorter or is_longer):
        return stated
    state = "shorter than its header says" if is_shorter else "longer than its header says, as if it was never closed"
    warnings.warn(f"{path} is {state}; all that it holds is used", LinksimWarning, 3)
    return file_bytes - start


def read_wav(path: Path) -> StoredArrays:
    """A WAV file's channels. In stereo, the left one is I and the right one Q."""
    with path.open("rb") as file:
        kind, _, wave = struct.unpack("4s4s4s", file.read(12).ljust(12))
        if kind not in _BYTE_ORDERS or wave != b"WAVE":
            raise ValueError("it does not begin as one")
        order = _BYTE_ORDERS[kind]
        format_chunk, stated = _find_data(file, order)
        channels, frame_bytes = struct.unpack(f"{order}2xH8xH", format_chunk[:14].ljust(14, b"\0"))
        frames = _sample_bytes(path, file, stated, order) // max(frame_bytes, 1)
        if not (frames and channels and frame_bytes):
            raise ValueError("it holds no samples")
        check_count(path, channels)
        check_size(path, "its signal", (frames, -(-channels // 2)), 2 * frame_bytes // channels)
        size = frames * frame_bytes
        head = b"WAVEfmt " + struct.pack(f"{order}I", len(format_chunk)) + format_chunk + bytes(len(format_chunk) % 2)
        head += b"data" + struct.pack(f"{order}I", size)
        repaired = (b"RIFF" if order == "<" else b"RIFX") + struct.pack(f"{order}I", len(head) + size) + head
        repaired += file.read(size)
    import scipy.io.wavfile

    rate_hz, words = scipy.io.wavfile.read(io.BytesIO(repaired))
    values = unit_scaled(words.reshape(frames, channels))
    if channels == 2:
        return loaded({LONE_SIGNAL: values[:, 0] + 1j * values[:, 1]}, float(rate_hz))
    return loaded({str(channel): each for channel, each in enumerate(values.T)}, float(rate_hz))
