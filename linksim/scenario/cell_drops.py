"""The drops that a cell gets unless the user says how many. Its gain can scatter by a factor of five between drops."""

from dataclasses import replace

from linksim.scenario.keys import KEYS
from linksim.scenario.study import Study

CELL_DROP_KEYS = {"drops": 400, "stopping.min_drops": 20, "stopping.cell_gain_within": 0.05}
"""Fewer than 20 drops may miss the rare bad ones, and then show too little scatter."""


def with_enough_drops(study: Study) -> Study:
    """A cell runs until its gain is known, and for no fewer drops than the scenario that it stands on has."""
    given = study.given.union(*study.variants.values())
    if str(study.values.get("topology")).lower() != "cell" or "drops" in given:
        return study
    inherited = study.values.get("drops", KEYS["drops"].default)
    defaults = CELL_DROP_KEYS | {key: max(CELL_DROP_KEYS[key], inherited) for key in ("drops", "stopping.min_drops")}
    return replace(study, values=study.values | {key: value for key, value in defaults.items() if key not in given})
