import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from support.signals import gaussian

from linksim import InputError
from linksim.formats.array_files import open_arrays
from linksim.formats.sigmf_files import write_sigmf
from linksim.formats.touchstone import read_touchstone

CUBE = gaussian(2, 3, 4)


def write_matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["cube"] = np.rec.fromarrays([CUBE.real.T, CUBE.imag.T], names="real,imag")
        file["cube"].attrs["MATLAB_class"] = np.bytes_("double")


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["cube"] = CUBE


WRITERS = {
    "v7.mat": lambda path: scipy.io.savemat(path, {"cube": CUBE}, do_compression=True),
    "v73.mat": write_matlab_73,
    "cube.npy": lambda path: np.save(path, CUBE),
    "many.npz": lambda path: np.savez(path, cube=CUBE),
    "plain.h5": write_hdf5,
}


@pytest.mark.parametrize("name", WRITERS)
def test_values_and_axes_survive_and_faults_are_named(name):
    path = Path(name)
    WRITERS[name](path)
    np.testing.assert_array_equal(open_arrays(path).read("Cube"), CUBE)
    with pytest.raises(InputError, match="no variable 'tx'; it has cube"):
        open_arrays(path).read("tx")
    path.write_bytes(path.read_bytes()[:-150])
    with pytest.raises(InputError, match="cut short"):
        open_arrays(path).read("cube")


class LeavesAMark:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    np.save("objects.npy", np.array([LeavesAMark()], object))
    Path("network.s2p").write_bytes(pickle.dumps(LeavesAMark()))
    with pytest.raises(InputError, match="pickled"):
        open_arrays(Path("objects.npy")).read(None)
    with pytest.raises(InputError):
        read_touchstone(Path("network.s2p"))
    assert not Path("unpickled").exists()


def test_sigmf_scales_integers_and_keeps_doubles():
    Path("a.sigmf-meta").write_text(
        json.dumps({"global": {"core:datatype": "ci16_le", "core:version": "1.0.0"}, "captures": [], "annotations": []})
    )
    Path("a.sigmf-data").write_bytes(np.array([16384, -8192], "<i2").tobytes())
    assert list(open_arrays(Path("a.sigmf-meta")).read(None)) == [0.5 - 0.25j]
    write_sigmf(Path("b.sigmf-meta"), CUBE[0], ["x", "y", "z"], 1e6, 2e9, "", overwrite=False)
    np.testing.assert_array_equal(open_arrays(Path("b.sigmf-meta")).read("y"), CUBE[0, 1])


def test_touchstone_orders():
    Path("two.s2p").write_text("# GHz S RI R 50\n1 .1 .2 .3 .4 .5 .6 .7 .8\n")
    assert read_touchstone(Path("two.s2p"))[1][0, 1, 0] == 0.3 + 0.4j
    head = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 3\n[Number of Frequencies] 1\n"
    head += "[Matrix Format] {}\n[Network Data]\n"
    Path("full.ts").write_text(head.format("Full") + "1 1 0 2 0 3 0\n2 0 4 0 5 0\n3 0 5 0 6 0\n[End]\n")
    Path("upper.ts").write_text(head.format("Upper") + "1 1 0 2 0 3 0\n4 0 5 0\n6 0\n[End]\n")
    np.testing.assert_array_equal(read_touchstone(Path("upper.ts"))[1], read_touchstone(Path("full.ts"))[1])


def test_measured_touchstone_files(measured):
    for name, expected in json.loads((measured / "touchstone/expected.json").read_text()).items():
        frequencies_hz, parameters = read_touchstone(measured / "touchstone" / name)
        assert parameters.shape == (expected["points"], expected["ports"], expected["ports"])
        assert frequencies_hz[expected["index"]] == pytest.approx(expected["f_hz"])
        np.testing.assert_allclose(
            parameters[expected["index"]], np.array(expected["s_re"]) + 1j * np.array(expected["s_im"])
        )
    assert read_touchstone(measured / "touchstone/ntwk.s32p")[1].shape[1:] == (32, 32)


def test_measured_recordings(measured):
    logo = open_arrays(measured / "sigmf/sigmf_logo.sigmf-meta")
    words = np.fromfile(measured / "sigmf/sigmf_logo.sigmf-data", "<i2").reshape(-1, 2)
    np.testing.assert_array_equal(logo.read("1"), words[:, 1] / 32768)
    for path in (measured / "pa-cmos-200mhz").glob("*.csv"):
        np.testing.assert_array_equal(
            open_arrays(path).read(None), np.loadtxt(path, delimiter=",", skiprows=1) @ [1, 1j]
        )
    testbed = open_arrays(measured / "fd-testbed/fdTestbedData20MHz10dBm.mat")
    assert testbed.read("noisePower").item() == pytest.approx(-90.79, abs=0.01)
