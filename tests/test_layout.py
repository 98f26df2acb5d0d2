"""The source is laid out as docs/development.md says, and leaves other libraries alone."""

import ast
import re
import tomllib

import pytest
from support.paths import ROOT

SOURCE = ROOT / "linksim"
SOURCE_FILES = sorted(SOURCE.rglob("*.py"))
GUIDE = (ROOT / "docs" / "development.md").read_text()


def folders_in(root):
    return {file.parent.relative_to(root).as_posix() for file in root.rglob("*.py")} - {"."}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def imported_paths(tree):
    """Each name that is imported from another library, with its dotted path."""
    paths = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            paths |= {alias.asname or alias.name.partition(".")[0]: alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            paths |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
    return {name: path for name, path in paths.items() if not path.startswith("linksim")}


def first_name(node):
    """The `a` of `a.b[c].d`."""
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return getattr(node, "id", None)


def intrusions(source):
    """The code that changes another library, or uses its private parts."""
    tree = ast.parse(source)
    paths = imported_paths(tree)
    found = [path for path in paths.values() if any(map(is_private, path.split(".")))]
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute | ast.Subscript) and first_name(node) in paths:
            if not isinstance(node.ctx, ast.Load) or is_private(getattr(node, "attr", "")):
                found.append(ast.unparse(node))
        elif isinstance(node, ast.Call) and first_name(node.func) in ("setattr", "delattr"):
            found.append(ast.unparse(node))
    return found


@pytest.mark.parametrize(
    "source",
    [
        "import numpy as np; np.core.x = 1",
        "from matplotlib import artist; setattr(artist.ArtistInspector, 'pprint_setters', None)",
        "import sys; sys.modules['numpy.testing'] = None",
        "import os; os._exit(0)",
        "from scipy.fft._pocketfft import pypocketfft",
    ],
)
def test_the_search_finds_each_kind_of_intrusion(source):
    assert intrusions(source)


def test_no_other_library_is_patched_or_used_through_its_private_parts():
    found = {file.name: intrusions(file.read_text()) for file in SOURCE_FILES}
    assert {name: code for name, code in found.items() if code} == {}


def test_only_one_folder_writes_vector_instructions():
    writers = [file for file in SOURCE_FILES if re.search(r"llvmlite|import intrinsic", file.read_text())]
    assert {file.parent for file in writers} == {SOURCE / "dsp" / "_simd"}


def test_only_the_topology_names_nodes_and_links():
    packages = [
        "simulation",
        "prediction",
        "plan",
        "scenario",
        "design",
        "noise_budget",
        "sensing",
        "cancellation",
        "channel",
        "modem",
        "rf",
    ]
    names = re.compile(r"""["'](k|q|m|dl|ul)["']""")
    # Docstrings give them as examples, and units and their prefixes use the same letters.
    others = re.compile(r'""".*"""|_PREFIXES = .*|"_m": .*')
    naming = []
    for package in packages:
        files = list((SOURCE / package).rglob("*.py"))
        assert files
        naming += [file.name for file in files if names.search(others.sub("", file.read_text()))]
    assert naming == ["topology.py"]


def test_the_tests_mirror_the_packages():
    assert folders_in(ROOT / "tests") - {"support", "data"} <= folders_in(SOURCE)


def test_the_guide_draws_the_rows_of_the_import_rules():
    rules = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]
    layers = [set(layer.split(" | ")) & folders_in(SOURCE) for layer in rules["layers"]]
    drawing = re.search(r"## The packages.*?```text\n(.*?)```", GUIDE, re.S)[1]
    rows = [set(row[len("foundations ") :].split()) for row in drawing.splitlines()]
    assert rows == [layer for layer in layers if layer]


def test_the_guide_lists_every_package_with_its_folders():
    table = GUIDE.partition("| Package |")[2].partition("\n\n")[0]
    listed = set()
    for package, folders in re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", table, re.M):
        listed |= {package, *(f"{package}/{folder}" for folder in re.findall(r"`(\w+)`", folders))}
    assert listed == folders_in(SOURCE)


def test_each_name_in_the_guide_is_defined_where_it_says():
    places = re.findall(r"`(\w+)` in\s+`([\w/]+\.py)`", GUIDE)
    assert len(places) > 20
    for name, file in places:
        path = ROOT / file if file.startswith("tests/") else SOURCE / file
        assert re.search(rf"^ *(def |class )?{name}[(: ]", path.read_text(), re.M), (name, file)


@pytest.mark.parametrize("page", sorted((ROOT / "docs").glob("*.md")), ids=lambda page: page.name)
def test_each_source_file_that_the_manual_names_exists(page):
    for file in re.findall(r"`(\w+/[\w/]+\.py)`", page.read_text()):
        assert any((folder / file).exists() for folder in (ROOT, SOURCE, SOURCE / "design")), file
