from pathlib import Path

import numpy as np
import pytest

from linksim import InputError
from linksim.formats.array_files import open_arrays

CLEAN = "I,Q\n0.5,-0.25\n1e-3,2.0\n-1.5,0.125\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
VALUES = [0.5 - 0.25j, 1e-3 + 2j, -1.5 + 0.125j]


def read(content, name=None):
    Path("capture.CSV").write_bytes(content if isinstance(content, bytes) else content.encode())
    return open_arrays(Path("capture.CSV")).read(name)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        EUROPEAN,
        CLEAN.replace(",", ", "),
        "I,Q,Note\n0.5,-0.25,first\n1e-3,2.0,\n-1.5,0.125,last\n",
        CLEAN.lower(),
        CLEAN.replace("I,Q", "Real (V),Imag (V)"),
        CLEAN.removeprefix("I,Q\n"),
        "Capture of 3 May, bench 2\n\n" + CLEAN + "\n\n",
        ("Messung bei 25 \u00b0C;\n" + EUROPEAN).encode("cp1252"),
        "Q,I\n-0.25,0.5\n2.0,1e-3\n0.125,-1.5\n",
        ",I,Q\n0,0.5,-0.25\n1,1e-3,2.0\n2,-1.5,0.125\n",
        '"I","Q"\n"0,5","-0,25"\n"1e-3","2,0"\n"-1,5","0,125"\n',
        "0.5-0.25i\n1e-3+2i\n-1.5+0.125i\n",
    ],
)
def test_ordinary_files_read_like_the_clean_one(content):
    np.testing.assert_array_equal(read(content), VALUES)


def test_named_pairs():
    assert list(read("tx_i,tx_q,RX_I,RX_Q\n1,2,3,4\n5,6,7,8\n", "rx")) == [3 + 4j, 7 + 8j]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("I,Q\n0,5,-0,25\n1,5,2,5\n", "decimal commas"),
        ("0,5,-0,25\n1,5,2,5\n", "decimal commas"),
        ("I;Q\n1,234;2,345\n3,456;4,567\n", "thousands"),
        ("I;Q\n0,5;0.25\n1,5;2,5\n", "mixes"),
        (CLEAN + "0.75", "line 5.*cut short"),
        (CLEAN + "nan,1\n", "NaN"),
        (CLEAN + "n/a,1\n", "line 5.*not a number"),
        ("I,Q\n", "no rows"),
        ("", "empty"),
        ("I,Q\n0.5,(0.25)\n1,(2)\n3,4\n", "line 2.*minus sign"),
        ("(0.5),0.25\n(1),2\n3,4\n", "line 1.*minus sign"),
        ("I\n0.5\n1.5\n", "both I and Q"),
    ],
)
def test_doubtful_files_get_their_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
