"""Recordings as SDR programs, instruments and scripts save them."""

import hashlib
import io
import json
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from support.signals import gaussian

from linksim import InputError
from linksim.formats.array_files import open_arrays

SIGNAL = np.round(0.2 * gaussian(200) * 128) / 128
PAIRS = np.c_[SIGNAL.real, SIGNAL.imag]
WORDS = (PAIRS * 32768).astype("<i2")


def read(name, variable=None, **options):
    file = open_arrays(Path(name), **options)
    values = np.squeeze(file.read(variable))
    rate_hz = file.sample_rate_hz(file.find(variable) if variable else file.only_array())
    return values @ [1, 1j] if values.ndim == 2 else values, rate_hz


def write_tar(name, members):
    with tarfile.open(name, "w") as archive:
        for member, content in members.items():
            info = tarfile.TarInfo(member)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))


def sigmf_text(top=(), captures=()):
    keys = {"core:datatype": "ci16_le", "core:version": "1.2.0", "core:sample_rate": 2e6} | dict(top)
    return json.dumps({"global": keys, "captures": list(captures), "annotations": []})


@pytest.mark.parametrize(
    ("suffix", "words"),
    [
        *((suffix, PAIRS.astype("<f4")) for suffix in ("cfile", "cf32", "FC32")),
        *((suffix, WORDS) for suffix in ("sc16", "cs16")),
        ("cs8", (PAIRS * 128).astype("i1")),
        ("cu8", (PAIRS * 128 + 128).astype("u1")),
    ],
)
def test_raw_samples(suffix, words):
    words.tofile(f"a.{suffix}")
    np.testing.assert_allclose(read(f"a.{suffix}")[0], SIGNAL, atol=0.006 * (suffix == "cu8"))
    Path(f"a.{suffix}").rename("a.dat")
    np.testing.assert_allclose(read("a.dat", raw_format=suffix)[0], SIGNAL, atol=0.006)
    with pytest.raises(InputError, match="--raw-format"):
        read("a.dat")


def test_wav_and_iq_tar_state_their_rate():
    scipy.io.wavfile.write("a.wav", 2_000_000, WORDS)
    header = "<RS_IQ_TAR_FileFormat><Samples>200</Samples><Clock unit='Hz'>2e6</Clock><Format>complex</Format>"
    header += "<DataType>float32</DataType><DataFilename>a.float32</DataFilename></RS_IQ_TAR_FileFormat>"
    write_tar("a.iq.tar", {"a.xml": header.encode(), "a.float32": PAIRS.astype("<f4").tobytes()})
    for name in ("a.wav", "a.iq.tar"):
        np.testing.assert_equal(read(name), (SIGNAL, 2e6))


@pytest.mark.parametrize(
    ("head", "row", "rate_hz"),
    [
        ("0,1\n", "{i},{q}", None),
        (",0,1\n", "{n},{i},{q}", None),
        (",signal\n", "{n},({i}{q:+}j)", None),
        ("I1,Q1\n", "{i},{q}", None),
        ("", " ({i:e}{q:+e}j)", None),
        ("SamplingFrequency,2000000\nNumberSamples,200\n", "{i},{q}", 2e6),
        ("SampleRate,CenterFrequency\n2000000,2400000000\n\nI,Q\n", "{i},{q}", 2e6),
        ("Time (s),I,Q\n", "{t},{i},{q}", 2e6),
    ],
)
def test_csv_layouts(head, row, rate_hz):
    rows = (row.format(n=n, t=n / 2e6, i=i, q=q) for n, (i, q) in enumerate(PAIRS))
    Path("a.csv").write_text(head + "\n".join(rows))
    values, found_hz = read("a.csv")
    np.testing.assert_allclose(values, SIGNAL)
    assert found_hz == rate_hz


def test_sigmf_with_a_header_trailing_bytes_and_a_hash_in_capitals():
    content = bytes(44) + WORDS.tobytes() + bytes(3)
    Path("other.dat").write_bytes(content)
    top = {
        "core:dataset": "other.dat",
        "core:trailing_bytes": 3,
        "core:sha512": hashlib.sha512(content).hexdigest().upper(),
    }
    Path("a.sigmf-meta").write_text(sigmf_text(top, [{"core:sample_start": 0, "core:header_bytes": 44}]))
    np.testing.assert_equal(read("a.sigmf-meta"), (SIGNAL, 2e6))


@pytest.mark.parametrize("second", [{"core:frequency": 2e9}, {"core:frequency": 1e9, "core:global_index": 500}])
def test_sigmf_captures_that_do_not_join_are_not_joined(second):
    WORDS.tofile("a.sigmf-data")
    first = {"core:sample_start": 0, "core:frequency": 1e9, "core:global_index": 0}
    Path("a.sigmf-meta").write_text(sigmf_text((), [first, {"core:sample_start": 120} | second]))
    with pytest.raises(InputError, match="name the variable"):
        read("a.sigmf-meta")
    file = open_arrays(Path("a.sigmf-meta"))
    assert [len(file.read(name)) for name in file.names] == [120, 80]


def test_a_sigmf_archive_gives_all_its_recordings():
    members = {f"{name}.sigmf-meta": sigmf_text().encode() for name in ("tx", "rx")}
    write_tar("a.sigmf", members | {"tx.sigmf-data": WORDS.tobytes(), "rx.sigmf-data": (-WORDS).tobytes()})
    np.testing.assert_equal([read("a.sigmf", name)[0] for name in ("tx", "rx")], [SIGNAL, -SIGNAL])


def test_matlab_structs_pairs_and_an_analysers_step():
    parts = {"tx_i": SIGNAL.real, "tx_q": SIGNAL.imag, "u": SIGNAL.real, "v": SIGNAL.imag}
    scipy.io.savemat("a.mat", parts | {"a": {"b": {"c": SIGNAL}}, "options": {}, "XDelta": 5e-7})
    for name in ("tx", "u,v", "a.b.c"):
        np.testing.assert_equal(read("a.mat", name), (SIGNAL, 2e6))


def test_a_struct_does_not_get_round_the_size_limit(monkeypatch):
    monkeypatch.setattr("linksim.formats.stored_arrays.LIMIT_VALUES", 10_000)
    scipy.io.savemat("a.mat", {"s": {"tx": SIGNAL, "big": np.zeros(20_000)}}, do_compression=True)
    with pytest.raises(InputError, match="the limit is"):
        read("a.mat", "s.tx")


def test_hdf5_with_integer_pairs_while_it_is_open_elsewhere():
    with h5py.File("a.h5", "w") as file:
        file["iq"] = np.rec.fromarrays(WORDS.T, names="r,i")
        file.flush()
        np.testing.assert_equal(read("a.h5")[0], SIGNAL * 32768)
