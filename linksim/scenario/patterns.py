"""Slot patterns: what each letter stands for, and what must hold of a pattern."""

from dataclasses import replace
from typing import Literal, NamedTuple

from linksim.scenario.model import Faults, Scenario
from linksim.scenario.operation_settings import PATTERNS_OF_MODES
from linksim.scenario.topology import LinkLayout, Topology, streams_of

Mode = Literal["full", "sub-band", "half"]
_SPECIAL_SHARE = 12 / 14
"""The DL symbols of a special slot. The rest are the guard period (TR 38.858, Annex D)."""


class SlotType(NamedTuple):
    """What one letter of a pattern stands for."""

    mode: Mode
    directions: str
    used_share: float = 1.0
    """The share of the slot's time in which anything is sent."""

    def carries(self, link: LinkLayout) -> bool:
        """Whether this link may send in it."""
        return link.direction in self.directions


SLOT_TYPES = {
    "F": SlotType("full", "DU"),
    "X": SlotType("sub-band", "DU"),
    "D": SlotType("half", "D"),
    "U": SlotType("half", "U"),
    "S": SlotType("half", "D", _SPECIAL_SHARE),
}


def slot_sequence(scenario: Scenario) -> str:
    """The slots that repeat: `duplex.pattern`, or else the pattern that `duplex.mode` stands for."""
    return scenario.duplex.slots if scenario.uplink.enabled else "D"


def pattern_of(scenario: Scenario) -> str:
    """The slot sequence if it is binding. That of a mode leaves designs and schedulers free, and gives ""."""
    sequence = slot_sequence(scenario)
    return "" if sequence in (*PATTERNS_OF_MODES.values(), "D") else sequence


def mode_key(scenario: Scenario) -> str:
    """The key that sets its slots."""
    return "duplex.mode" if scenario.duplex.pattern is None else "duplex.pattern"


def letters_of(scenario: Scenario) -> str:
    """Each letter that the scenario's slots may have, once, with those of full duplex first."""
    return "".join(sorted(set(slot_sequence(scenario)), key=list(SLOT_TYPES).index))


def turns_round(pattern: str, slot_number: int) -> bool:
    """Whether this slot and the next are half-duplex slots in opposite directions."""
    first = slot_number % max(len(pattern), 1)
    return (2 * pattern)[first : first + 2] in ("DU", "UD", "SU", "US")


def in_mode(scenario: Scenario, mode: Mode) -> Scenario:
    """The scenario as its slots of one duplex mode see it, with its pattern written out."""
    duplex = scenario.duplex.model_copy(update={"mode": mode, "pattern": slot_sequence(scenario)})
    return scenario.model_copy(update={"duplex": duplex})


def modes_of(scenario: Scenario) -> list[Mode]:
    """The duplex modes of its slots, with those of full duplex first."""
    return list(dict.fromkeys(SLOT_TYPES[letter].mode for letter in letters_of(scenario)))


def subcarriers_of(scenario: Scenario, link: LinkLayout, mode: Mode) -> int:
    """The number of subcarriers on which a link is sent in slots of this `mode`."""
    offered = link.sub_band_subcarriers if mode == "sub-band" else scenario.sized_waveform.subcarriers
    return len(link.subcarriers or range(offered))


def pattern_faults(scenario: Scenario, topology: Topology) -> Faults:
    """What a link's allocation and its repetitions cannot go with."""
    modes = modes_of(scenario)
    for link in topology.links:
        table = link.table
        if link.subcarriers and "full" in modes:
            yield (
                f"{table}.subcarriers" if getattr(scenario, table).subcarriers else f"{table}.repetitions",
                f"the {link.name.upper()} would keep to a part of the band, and in in-band FD both links fill all of "
                "it; use TDD or sub-band FD alone, with a duplex.pattern such as DDDSU or XXXXU",
            )
        offered = min(subcarriers_of(scenario, replace(link, subcarriers=None), mode) for mode in modes)
        if len(link.subcarriers or ()) > offered:
            yield f"{table}.subcarriers", f"the {link.name.upper()}'s slots offer only {offered}"
        if link.repetitions > 1 and streams_of(scenario, topology, link) > 1:
            yield f"{table}.repetitions", f"a repeated frame has one stream, as in NR; set {table}.streams = 1"
        if link.repetitions > 1 and scenario.receiver.semi_analytic_ber:
            yield "receiver.semi_analytic_ber", "it integrates one frame's noise, and repetitions combine several"
