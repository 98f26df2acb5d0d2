"""The manual's examples run, its links lead somewhere, and its reference pages match the code."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from support.paths import ROOT

from linksim.cli.main import app
from linksim.plan.checks import checked_plans
from linksim.scenario.reading import read_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.M | re.S)


def run_command(line):
    program, *arguments = shlex.split(line)
    assert program == "linksim"
    if arguments[0] in ("run", "rates", "find"):
        arguments += ["--set", "drops=1", "--set", "frames=1", "--workers", "1"]
    assert not app(arguments, standalone_mode=False)


# One drop of one frame is too few for waveforms and prediction always to agree, or to reach every setting.
@pytest.mark.long
@pytest.mark.filterwarnings(
    "error::linksim.LinksimWarning", "ignore:the waveforms and the prediction differ", "ignore:.*; raise .*frames"
)
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, monkeypatch):
    # Drawing would take most of the time, so only the README's run draws its figure.
    if page.name != "README.md":
        monkeypatch.setattr("linksim.reporting.overview.save_overview", lambda *_: None)
    shutil.copytree(ROOT / "waveforms", "waveforms")
    namespace = {"__name__": "__main__"}
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(code, namespace)
        elif language == "toml":
            path = Path(code.partition("\n")[0].removeprefix("# "))
            path.write_text(code)
            assert checked_plans(read_study(path))
        else:
            for line in code.replace("\\\n", " ").splitlines():
                run_command(line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / name).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / name).read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_reference_pages_match_the_code():
    for name, page in runpy.run_path(ROOT / "docs/write_reference.py")["PAGES"].items():
        assert (ROOT / "docs" / name).read_text() == page(), "run python docs/write_reference.py"
