"""A resumed run with the user's own objects equals a fresh one, or is refused."""

import os
import subprocess
import sys
import tempfile
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.studies import assert_same_results

import linksim
from linksim import InputError, LinksimWarning
from linksim.user_code.identity import code_identity, why_undigested

IMPORTS = """
import collections, dataclasses, enum, functools, types, typing
import numba, numpy as np, pandas as pd, pydantic, scipy.interpolate, scipy.sparse
def drive(x, gain): return x / (1 + gain * abs(x) ** 2)
"""


def closure(held, gain):
    return f"def make(g):\n held = {held}\n return lambda x: drive(x, {gain})"


def instance(head, body, gain="s.g"):
    return f"{head}\n {body}\n def __call__(s, x): return drive(x, {gain})\nmake = A"


# Each defines make(g), which returns an amplifier that holds the value g in its own way.
HOLDERS = {
    "spline": closure("scipy.interpolate.CubicSpline([0, 1, 2], [g, g, g])", "float(held(1))"),
    "B-spline": closure("scipy.interpolate.make_interp_spline([0, 1], [g, g], k=1)", "float(held(1))"),
    "interp1d": closure("scipy.interpolate.interp1d([0, 1], [g, g])", "float(held(1))"),
    "series": closure("pd.Series([g], ['a'])", "held['a']"),
    "frame": closure("pd.DataFrame({'a': [g], 'b': ['text']})", "held.a[0]"),
    "deque": closure("collections.deque([g], 3)", "held[0]"),
    "set": closure("{g, 'a', 'b'}", "sum(each for each in held if not isinstance(each, str))"),
    "order": closure("dict.fromkeys(sorted([0.1, 0.2, 0.3], key=lambda each: each != g))", "next(iter(held))"),
    "mask": closure("np.ma.masked_not_equal([0.1, 0.2, 0.3], g)", "held.sum()"),
    "objects": closure("np.array([g, None])", "held[0]"),
    "sparse": closure("scipy.sparse.csr_array([[g]])", "held.sum()"),
    "polynomial": closure("np.polynomial.Polynomial([g])", "held(0)"),
    "namespace": closure("types.SimpleNamespace(f=lambda: g)", "held.f()"),
    "enum": closure("enum.Enum('E', {'A': g}, module=__name__).A", "held.value"),
    "cache": closure("functools.lru_cache(lambda: g)", "held()"),
    "numba": closure("numba.njit(lambda: g)", "held.py_func()"),
    "vectorised": closure("np.vectorize(lambda _: g)", "held(0)"),
    "partial": "def make(g): return functools.partial(drive, gain=g)",
    "attribute": "def make(g):\n def f(x): return drive(x, f.g)\n f.g = g\n return f",
    "written dictionary": "def make(g):\n held = {'g': g, 'n': 0}\n def f(x):\n  held['n'] += 1\n"
    "  return drive(x, held['g'])\n return f",
    "written variable": "def make(g):\n def f(x):\n  nonlocal g\n  g = g * 1\n  return drive(x, g)\n return f",
    "written attribute": "class A:\n def __init__(s, g): s.g = g\n def __call__(s, x):\n  s.g = s.g * 1.01\n"
    "  return drive(x, s.g)\nmake = A",
    "slots dataclass": instance("@dataclasses.dataclass(slots=True)\nclass A:", "g: float"),
    "frozen dataclass": instance("@dataclasses.dataclass(frozen=True)\nclass A:", "g: float"),
    "named tuple": instance("class A(typing.NamedTuple):", "g: float"),
    "dictionary": instance("class A(dict):", "def __init__(s, g=0): s['g'] = g", "s['g']"),
    "pydantic": instance("class A(pydantic.BaseModel):", "g: float") + "\nmake = lambda g: A(g=g)",
    "class": "def make(g):\n class A:\n  G = g\n  def __call__(s, x): return drive(x, s.G)\n return A()",
    "method": instance("class A:", "def __init__(s, g): s.g = g") + "\nmake = lambda g: A(g).__call__",
}
UNREPEATABLE = {
    "generator": closure("np.random.default_rng(0)", "g * held.random()"),
    "global generator": closure("np.random.seed(0)", "g * np.random.random()"),
    "lock": "import threading\n" + closure("threading.Lock()", "g * (not held.locked())"),
    "eval": closure("None", "g * eval('1')"),
}
LINK = {"ebn0_db": 10, "tx_power_dbm": 0, "frames": 1, "waveform.symbols_per_frame": 256, "probes.overview": False}


def made(source, *gains):
    """As a script makes them each time that it is run."""
    namespace = {"__name__": "__main__"}
    exec(IMPORTS + source, namespace)
    return [namespace["make"](gain) for gain in gains]


def run(source, gains, drops, **options):
    amplifiers = made(source, *gains)
    study = LINK | {"pa.model": amplifiers if len(gains) > 1 else amplifiers[0], "drops": drops}
    return linksim.run("awgn", study, workers=1, figure=False, **options)


@pytest.mark.parametrize("kind", HOLDERS)
def test_an_object_is_known_by_what_it_holds(kind):
    first, again, other = (code_identity(made(HOLDERS[kind], gain)[0]) for gain in (0.1, 0.1, 0.2))
    assert first == again != other
    assert why_undigested(first) is None


@pytest.mark.long
def test_identities_do_not_depend_on_the_process_or_the_scripts_place():
    script = (
        "from linksim.user_code.identity import code_identity\n"
        + IMPORTS
        + "".join(f"{source}\nprint(code_identity(make(0.1)))\n" for source in HOLDERS.values())
    )
    printed = set()
    for seed, remark in (("1", ""), ("2", "# A remark\n\n")):
        Path(f"script{seed}.py").write_text(remark + script)
        environment = os.environ | {"PYTHONHASHSEED": seed}
        printed.add(subprocess.check_output([sys.executable, f"script{seed}.py"], env=environment, text=True))
    assert len(printed) == 1
    assert "undigested" not in printed.pop()


@pytest.mark.parametrize(
    "source",
    [
        "import lab\ndef design(p): return getattr(lab, 'GAIN')",
        "def design(p):\n    from lab import GAIN\n    return GAIN",
        "from lab import design",
    ],
)
def test_a_module_of_the_users_counts_whole(source, monkeypatch, tmp_path):
    identities = []
    for number, gain in enumerate("112"):
        (tmp_path / str(number)).mkdir()
        (tmp_path / str(number) / "lab.py").write_text(f"GAIN = {gain}\ndef design(p): return GAIN")
        monkeypatch.syspath_prepend(tmp_path / str(number))
        exec(source, namespace := {"__name__": "__main__"})
        identities.append(code_identity(namespace["design"]))
        del sys.modules["lab"]
    assert identities[0] == identities[1] != identities[2]


SWEEPS = st.lists(st.sampled_from([0.1, 0.2, 0.3]), min_size=1, max_size=3)


@pytest.mark.long
@settings(max_examples=60)
@given(st.sampled_from([*HOLDERS, *UNREPEATABLE]), SWEEPS, SWEEPS | st.none(), st.integers(1, 3))
def test_a_resumed_sweep_equals_a_fresh_one_or_is_refused(kind, first, second, drops):
    source = (HOLDERS | UNREPEATABLE)[kind]
    second = second or first
    with tempfile.TemporaryDirectory(dir=".") as folder, warnings.catch_warnings(action="ignore"):
        out = Path(folder, "a.h5")
        earlier = run(source, first, 2, out=out)
        try:
            resumed = run(source, second, drops, out=out, resume=True)
        except InputError:
            assert kind in UNREPEATABLE or not set(first) & set(second)
            assert_same_results(linksim.show(out), earlier)
            return
        assert_same_results(resumed, run(source, second, drops, save=False))
        if drops < 2 or not set(first) <= set(second):
            assert_same_results(linksim.show(Path(folder, "a-before-resume.h5")), earlier)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize(
    "kind", ["spline", "slots dataclass", "frame", "deque", "written attribute", "written dictionary"]
)
def test_an_unchanged_sweep_resumes_and_a_changed_value_is_refused(kind):
    run(HOLDERS[kind], [0.1, 0.2], 2, out="a.h5")
    resumed = run(HOLDERS[kind], [0.1, 0.2], 3, out="a.h5", resume=True)
    assert_same_results(resumed, run(HOLDERS[kind], [0.1, 0.2], 3, save=False))
    run(HOLDERS[kind], [0.1], 2, out="b.h5")
    with pytest.raises(InputError, match="held other values"):
        run(HOLDERS[kind], [0.2], 3, out="b.h5", resume=True)


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
def test_two_objects_that_look_alike_keep_their_own_drops(simulate, monkeypatch):
    """They find their gains in the environment, which no digest sees."""

    def amplifier():
        return lambda samples: samples * float(os.environ["GAIN"])

    study = LINK | {"pa.model": [amplifier(), amplifier()], "drops": 1}
    monkeypatch.setenv("GAIN", "1")
    simulate("awgn", study | {"pa.model": study["pa.model"][:1]}, out="a.h5")
    monkeypatch.setenv("GAIN", "0.1")
    strong, weak = simulate("awgn", study, out="a.h5", resume=True).summary["evm_dl_db"]
    assert weak > strong + 5


@pytest.mark.filterwarnings("ignore:.*simulated")
def test_state_that_cannot_be_digested_is_named_and_not_resumed(simulate):
    lock = threading.Lock()

    def amplifier(samples):
        with lock:
            return samples

    with pytest.warns(LinksimWarning, match="cannot be resumed.*amplifier.*lock"):
        simulate("awgn", LINK | {"pa.model": amplifier, "drops": 1}, out="a.h5")
    with pytest.raises(InputError, match=r"amplifier.*lock.*cannot be digested"):
        simulate("awgn", LINK | {"pa.model": amplifier, "drops": 2}, out="a.h5", resume=True)


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
def test_a_later_run_never_gets_an_earlier_runs_object():
    """Neither one that no digest tells from its own, nor an equal one that has been used since."""
    weak, strong = (run(UNREPEATABLE["lock"], [gain], 1, save=False).points[0]["evm_dl_db_0"] for gain in (0.01, 3))
    assert strong > weak + 1
    assert_same_results(*(run(UNREPEATABLE["generator"], [0.3], 1, save=False) for _ in range(2)))


def test_a_channel_with_a_generator_of_its_own_is_not_resumed(simulate):
    def channel_model():
        own = np.random.default_rng(0)
        return lambda generator, shape: 0.01 * own.normal(size=shape)

    simulate("awgn", LINK | {"dl_channel.model": channel_model(), "drops": 2}, out="a.h5")
    with pytest.raises(InputError, match="carries state"):
        simulate("awgn", LINK | {"dl_channel.model": channel_model(), "drops": 4}, out="a.h5", resume=True)


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
def test_what_a_run_itself_wrote_does_not_stop_the_same_program_from_resuming(simulate):
    (amplifier,) = made(HOLDERS["written dictionary"], 0.1)
    for drops in (1, 2, 3):
        resumed = simulate("awgn", LINK | {"pa.model": amplifier, "drops": drops}, out="a.h5", resume=True)
    assert_same_results(resumed, run(HOLDERS["written dictionary"], [0.1], 3, save=False))
