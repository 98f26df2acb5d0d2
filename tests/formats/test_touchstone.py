from pathlib import Path

import numpy as np
import pytest
import skrf

from linksim import InputError
from linksim.formats.touchstone import read_touchstone

S = np.array([[0.1 + 0.2j, 0.03j], [0.05, -0.3 + 0.1j]])
ONE = np.eye(2)
Z = (ONE + S) @ np.linalg.inv(ONE - S)
H = np.array([[np.linalg.det(Z), Z[0, 1]], [-Z[1, 0], 1]]) / Z[1, 1]
SECOND = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n[Number of Frequencies] 1\n"


def row(matrix, ghz=1):
    return f"{ghz} " + " ".join(f"{value.real:.12g} {value.imag:.12g}" for value in matrix.T.ravel()) + "\n"


def read(text, reference_ohms=None):
    Path("a.s2p").write_text(text)
    return read_touchstone(Path("a.s2p"), reference_ohms)


@pytest.mark.parametrize(
    "text",
    [
        "# S RI GHz R 50\n" + row(S),
        "# GHz Z RI R 50\n" + row(Z),
        "# GHz Y RI R 50\n" + row(np.linalg.inv(Z)),
        "# GHz H RI R 50\n" + row(H),
        "# GHz G RI R 50\n" + row(np.linalg.inv(H)),
        SECOND.replace(" S ", " Z ") + "[Network Data]\n" + row(50 * Z) + "[End]\n",
        SECOND + "[Begin Information]\n3 ports, maybe\n[End Information]\n[Network Data]\n" + row(S) + "[End]\n",
        "# GHz S RI R 50\n" + row(S) + "1 0.5 0.3 20 0.4\n",
    ],
)
def test_every_form_gives_the_same_s_parameters(text):
    frequencies_hz, parameters = read(text)
    assert list(frequencies_hz) == [1e9]
    np.testing.assert_allclose(parameters[0], S, atol=1e-10)


def test_an_upper_two_port_is_symmetric():
    text = SECOND + "[Matrix Format] Upper\n[Network Data]\n1 .1 0 .2 0 .3 0\n[End]\n"
    np.testing.assert_allclose(read(text)[1][0], [[0.1, 0.2], [0.2, 0.3]])


def test_another_reference_is_renormalised_as_scikit_rf_does():
    network = skrf.Network(f=[1], f_unit="GHz", s=S[None], z0=75)
    network.renormalize(50)
    np.testing.assert_allclose(read("# GHz S RI R 75\n" + row(S), 50.0)[1], network.s, atol=1e-9)


def test_overlapping_segments_keep_the_whole_sweep():
    assert list(read("# GHz S RI R 50\n" + "".join(row(S, ghz) for ghz in (1, 2, 3, 2, 3, 4)))[0] / 1e9) == [1, 2, 3, 4]


def test_mixed_mode_ports_are_not_antennas():
    with pytest.raises(InputError, match="mixed-mode"):
        read(SECOND + "[Mixed-Mode Order] D1,2 C1,2\n[Network Data]\n" + row(S) + "[End]\n")


def test_data_that_is_not_renormalised_is_not_read_as_the_option_lines_ohms():
    Path("solver.s1p").write_text("!Data is not renormalized\n# GHZ S RI R 50\n1 0.1 0\n")
    with pytest.raises(InputError, match="lacks the comments that give its port impedances"):
        read_touchstone(Path("solver.s1p"))
