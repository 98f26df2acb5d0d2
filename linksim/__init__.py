"""Waveform-level link simulation of full-duplex radios. The names in `__all__` are the public API."""

import importlib
from typing import TYPE_CHECKING, Any

from linksim.errors import InputError, LinksimWarning
from linksim.version import __version__

if TYPE_CHECKING:
    from linksim import blocks
    from linksim.api.archives import export, plot, report, show
    from linksim.api.results import Results
    from linksim.api.studies import rates, run
    from linksim.design.methods.paper import paper_design
    from linksim.design.problem import Design, DesignProblem
    from linksim.recordings.commands import calibrate, cancel, fit_pa, sense
    from linksim.scenario.reading import scenarios
    from linksim.search.finding import find
    from linksim.simulation.control.policies import Observation

__all__ = [
    "Design",
    "DesignProblem",
    "InputError",
    "LinksimWarning",
    "Observation",
    "Results",
    "__version__",
    "blocks",
    "calibrate",
    "cancel",
    "export",
    "find",
    "fit_pa",
    "paper_design",
    "plot",
    "rates",
    "report",
    "run",
    "scenarios",
    "sense",
    "show",
]

# Loaded on first use, so that `linksim --help` does not wait for NumPy and Numba.
_MODULES_BY_NAME = {
    "Design": "design.problem",
    "DesignProblem": "design.problem",
    "Observation": "simulation.control.policies",
    "Results": "api.results",
    "calibrate": "recordings.commands",
    "cancel": "recordings.commands",
    "export": "api.archives",
    "find": "search.finding",
    "fit_pa": "recordings.commands",
    "paper_design": "design.methods.paper",
    "plot": "api.archives",
    "rates": "api.studies",
    "report": "api.archives",
    "run": "api.studies",
    "scenarios": "scenario.reading",
    "sense": "recordings.commands",
    "show": "api.archives",
}


def __getattr__(name: str) -> Any:
    if name == "blocks":
        return importlib.import_module("linksim.blocks")
    if name not in _MODULES_BY_NAME:
        raise AttributeError(f"module 'linksim' has no attribute {name!r}")
    return getattr(importlib.import_module(f"linksim.{_MODULES_BY_NAME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
