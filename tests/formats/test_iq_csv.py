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
        "I,Q\n0.5,-0.25\n1e-3,2.0,peak\n-1.5,0.125\n",
        ",0.5,-0.25,start\n,1e-3,2.0,\n,-1.5,0.125,\n",
        "Record Length,3,Points,0.5,-0.25\nSample Interval,5e-8,s,1e-3,2.0\n,,,-1.5,0.125\n",
        "Range,-1,1\n,0.5,-0.25\n,1e-3,2.0\n,-1.5,0.125\n",
        CLEAN.lower(),
        CLEAN.replace("I,Q", "Real (V),Imag (V)"),
        CLEAN.removeprefix("I,Q\n"),
        "Capture of 3 May, bench 2\n\n" + CLEAN + "\n\n",
        ("Messung bei 25 \u00b0C;\n" + EUROPEAN).encode("cp1252"),
        "Q,I\n-0.25,0.5\n2.0,1e-3\n0.125,-1.5\n",
        ",I,Q\n0,0.5,-0.25\n1,1e-3,2.0\n2,-1.5,0.125\n",
        '"I","Q"\n"0,5","-0,25"\n"1e-3","2,0"\n"-1,5","0,125"\n',
        "0.5-0.25i\n1e-3+2i\n-1.5+0.125i\n",
        " (0.5+-0.25j)\n (1e-3+2j)\n (-1.5+0.125j)\n",
        "I,Q,,\n0.5,-0.25,,\n,,,\n1e-3,2.0,,mean,\n \n-1.5,0.125\n",
        'Note,I,Q\n5" cable,"0,5","-0,25"\n,"1e-3","2,0"\n7" cable,"-1,5","0,125"\n',
        'I,Q,Note\n0.5,-0.25,"open\n1e-3,2.0,\n-1.5,0.125,"open\n',
        ("25 \u00b0C\n" + CLEAN).encode("cp1252") + bytes(512),
        (CLEAN + "\x1a").encode("utf-16-le"),
        CLEAN.replace("-", "\u2212"),
        ("\u6e2c\u5b9a\n" + CLEAN).encode("utf-16-le"),
    ],
)
def test_ordinary_files_read_like_the_clean_one(content):
    np.testing.assert_array_equal(read(content), VALUES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_of_one_number(encoding):
    assert list(read("1\n".encode(encoding))) == [1]


def test_every_digit_is_read():
    values = np.random.default_rng(0).normal(size=300) * np.logspace(-20, 3, 300)
    np.testing.assert_array_equal(read("\n".join(f"{value:.40f}" for value in values)), values)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_names_keep_their_letters(encoding):
    assert list(read("Gr\u00f6\u00dfe\n1\n3\n".encode(encoding), "Gr\u00f6\u00dfe")) == [1, 3]


def test_a_name_with_a_micro_sign_is_found():
    assert list(read("U in \u00b5V,other\n1,5\n3,2\n2,7\n", "U in \u00b5V")) == [1, 3, 2]


def test_a_decimal_comma_far_down_a_file_of_points_is_refused():
    with pytest.raises(InputError, match=r"line 30002.*mixes"):
        read("I;Q\n" + "0.5;0.25\n" * 30_000 + "0,5;0,25\n")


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
        (CLEAN + "\n0,5,2\n", "line 6.*decimal commas"),
        ("I,Q\n1,True\n2,False\n", "line 2.*not a number"),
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
