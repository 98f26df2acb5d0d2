"""Recordings that are packed, polar, never closed, in several captures or too large."""

import json
import struct
import subprocess
import sys
import tarfile
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from support.signals import gaussian

import linksim
from linksim import InputError, LinksimWarning
from linksim.formats.array_files import open_arrays
from linksim.recordings.signals import SignalReader

SIGNAL = np.round(0.2 * gaussian(2000) * 32768) / 32768
WORDS = (SIGNAL.view(float) * 32768).astype("<i2").tobytes()
POLAR = np.c_[np.abs(SIGNAL), np.angle(SIGNAL)]


def assert_holds_the_signal(name, count=2000):
    signal = SignalReader(None).read(name, "rx")
    np.testing.assert_allclose(signal.samples[0], SIGNAL[:count], atol=1e-9)
    assert signal.sample_rate_hz == 2e6


def test_a_polar_csv_with_its_clock():
    head = "DataImportExport_MandatoryData;\nFormat;polar\nCh1_Samples;2000\nCh1_Clock[Hz];2,0000000E+006\nIQ_I;IQ_Q\n"
    Path("a.csv").write_text(head + "".join(f"{size:.12E};{angle:.12E}\n" for size, angle in POLAR).replace(".", ","))
    assert_holds_the_signal("a.csv")


@pytest.mark.parametrize(("form", "columns"), [("polar", POLAR), ("complex", np.c_[SIGNAL.real, SIGNAL.imag])])
def test_the_same_as_a_mat_file(form, columns):
    scipy.io.savemat("a.mat", {"Ch1_Data": columns, "Ch1_Clock_Hz": 2e6, "Ch1_Samples": 2000, "Format": form})
    with h5py.File("b.mat", "w") as file:
        file["Ch1_Data"] = columns.T
        file["Ch1_Clock_Hz"] = [[2e6]]
        file["Format"] = np.array([list(map(ord, form))], np.uint16).T
        file["Format"].attrs["MATLAB_class"] = np.bytes_("char")
    assert_holds_the_signal("a.mat")
    assert_holds_the_signal("b.mat:Ch1_Data")


def test_polar_columns_that_nothing_marks_are_refused():
    np.savetxt("a.csv", POLAR, delimiter=",")
    with pytest.raises(InputError, match="magnitude and phase"):
        SignalReader(None).read("a.csv", "rx")


@pytest.mark.parametrize("last_row", ["", "Y\n"])
def test_an_analysers_csv_whose_header_ends_in_a_unit(last_row):
    head = f'InputCenter, 0\nXDelta, 5e-07\nXStart, 0\nXUnit, "Sec"\nYUnit, "V"\n{last_row}'
    Path("a.csv").write_text(head + "".join(f"{sample.real},{sample.imag}\n" for sample in SIGNAL))
    assert_holds_the_signal("a.csv")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mat", b"# Created by Octave 9.2.0\n# name: rx\n# type: complex matrix\n", "save it with -v7"),
        ("a.cfile", b"\x09\x07\x02\x00\x04strt....rx_time....rx_rate".ljust(160), "File Meta Sink"),
        ("a.dat", b"\x09\x07\x02\x00\x04strt....rx_time....rx_rate".ljust(171), "File Meta Sink"),
    ],
)
def test_formats_that_are_not_read_are_named(name, content, cause):
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_arrays(Path(name))


def write_wav(stated, body, *, kind=b"RIFF", before=b""):
    form = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 2_000_000, 8_000_000, 4, 16)
    head = kind + struct.pack("<I", min(stated + 36, 2**32 - 1)) + b"WAVE" + before + form
    Path("a.wav").write_bytes(head + b"data" + struct.pack("<I", stated) + body)


@pytest.mark.parametrize(
    ("stated", "cut", "count"), [(800, 0, 2000), (0, 0, 2000), (2**32 - 1, 0, 2000), (8000, 2, 1999)]
)
def test_a_wav_with_a_wrong_size_is_read_whole_with_a_word(stated, cut, count):
    write_wav(stated, WORDS[: len(WORDS) - cut])
    with pytest.warns(LinksimWarning, match="than its header says"):
        assert_holds_the_signal("a.wav", count)


def test_rf64_and_chunks_behind_the_samples_need_no_word():
    with warnings.catch_warnings(action="error"):
        write_wav(8000, WORDS + b"LIST" + struct.pack("<I", 12) + bytes(12))
        assert_holds_the_signal("a.wav")
        write_wav(2**32 - 1, WORDS, kind=b"RF64", before=b"ds64" + struct.pack("<IQQQI", 28, 8072, 8000, 2000, 0))
        assert_holds_the_signal("a.wav")


def test_a_wav_of_numpys_default_integers():
    scipy.io.wavfile.write("a.wav", 2_000_000, (np.c_[SIGNAL.real, SIGNAL.imag] * 2.0**63).astype(np.int64))
    assert_holds_the_signal("a.wav")


def write_sigmf(captures, **top):
    top = {"datatype": "ci16_le", "version": "1.2.0", "sample_rate": 2e6} | top
    top, *captures = ({f"core:{key}": value for key, value in fields.items()} for fields in (top, *captures))
    Path("a.sigmf-meta").write_text(json.dumps({"global": top, "captures": captures}))
    Path("a.sigmf-data").write_bytes(WORDS)


def stamped(*seconds):
    return [
        {"sample_start": start, "datetime": f"2026-01-01T00:00:{second}Z"} for start, second in zip((0, 1500), seconds)
    ]


@pytest.mark.parametrize(
    ("captures", "offset"),
    [
        ([{"sample_start": 9000, "frequency": 1e9}, {"sample_start": 10_500, "frequency": 2e9}], 9000),
        ([{"sample_start": 0, "frequency": 1e9}, {"sample_start": 1500, "frequency": 2e9}], 9000),
        (stamped("00", "30"), 0),
        (stamped("00.000000", "00.000850"), 0),
    ],
)
def test_captures_that_do_not_belong_together_are_listed(captures, offset):
    write_sigmf(captures, offset=offset)
    with pytest.raises(InputError, match=r"1,500 samples.*500 samples.*name the variable"):
        SignalReader(None).read("a.sigmf-meta", "rx")
    assert_holds_the_signal("a.sigmf-meta:0_capture_0", 1500)


@pytest.mark.parametrize("seconds", [("00.000000", "00.000750"), ("00.999", "01.000"), ("00", "01"), ("00.5", "00.5")])
def test_captures_whose_times_fit_their_samples_are_joined(seconds):
    write_sigmf(stamped(*seconds))
    assert_holds_the_signal("a.sigmf-meta")


@pytest.mark.parametrize("kind", ["gz", "xz", "zip"])
def test_a_packed_sigmf_archive(kind):
    write_sigmf([])
    name = f"b.sigmf.{kind}"
    with (
        zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) if kind == "zip" else tarfile.open(name, f"w:{kind}") as bundle
    ):
        for part in ("a.sigmf-data", "a.sigmf-meta"):
            (bundle.write if kind == "zip" else bundle.add)(part, f"a/{part}")
    assert_holds_the_signal(name)


def oversized_wav():
    write_wav(1_900_000_000, b"")
    with Path("a.wav").open("ab") as file:
        file.truncate(1_900_000_044)


SCORING = ["cancel", "--tx", "0", "--rx", "1"]


@pytest.mark.parametrize(
    ("write", "arguments"),
    [
        (lambda: Path("a.toml").write_text("[sweep]\nseed = [" + '"0:9999",' * 50_000 + "]"), ["run", "a.toml"]),
        (lambda: Path("a.toml").write_text("a." * 50_000 + "a = 1"), ["run", "a.toml"]),
        (lambda: Path("a.toml").write_text("[" + '"a b" . ' * 50_000 + "a]"), ["rates", "a.toml"]),
        (lambda: write_sigmf([], datatype="ri8", num_channels=8000), [*SCORING, "a.sigmf-meta"]),
        (oversized_wav, [*SCORING, "a.wav"]),
    ],
)
def test_an_oversized_input_is_refused_before_the_numerics_load(write, arguments):
    write()
    program = (
        "import atexit, sys; from linksim.cli.main import main\n"
        "atexit.register(lambda: print({'numba', 'scipy', 'matplotlib'} & set(sys.modules) or 'none')); main()"
    )
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (2, "none\n")
    assert "limit" in done.stderr


def test_many_ranges_from_python_are_refused_and_dots_in_text_are_not(simulate):
    with pytest.raises(InputError, match="the ranges hold more than"):
        simulate("awgn", {"variants": {str(number): {"si_channel.tx_ports": "1:9999"} for number in range(5000)}})
    Path("a.toml").write_text(f'base = "awgn"  # {"." * 40}\ntitle = "{"a." * 40}"\nebn0_db = [1.0, 2.5]\ndrops = 1')
    assert linksim.rates("a.toml", save=False).title == "a." * 40
