"""Slot patterns: what each letter stands for, and what must hold of a pattern."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

from linksim.scenario.model import Scenario
from linksim.scenario.topology import LinkLayout, Topology

Mode = Literal["full", "sub-band", "half"]
SPECIAL_SHARE = 12 / 14
"""What a special slot gives to the DL. The rest is the guard in which the radios turn round (TR 38.858, Annex D)."""


class SlotType(NamedTuple):
    """What one letter of a pattern stands for."""

    mode: Mode
    has_downlink: bool
    has_uplink: bool
    is_special: bool = False

    @property
    def used_share(self) -> float:
        """The share of the slot's time in which anything is sent."""
        return SPECIAL_SHARE if self.is_special else 1.0

    def carries(self, link: LinkLayout) -> bool:
        """Whether this link may send in it."""
        return self.has_uplink if link.is_uplink else self.has_downlink


SLOT_TYPES = {
    "F": SlotType("full", has_downlink=True, has_uplink=True),
    "X": SlotType("sub-band", has_downlink=True, has_uplink=True),
    "D": SlotType("half", has_downlink=True, has_uplink=False),
    "U": SlotType("half", has_downlink=False, has_uplink=True),
    "S": SlotType("half", has_downlink=True, has_uplink=False, is_special=True),
}
_PATTERNS_OF_MODES = {"full": "F", "sub-band": "X", "half": "DU"}


def slot_sequence(scenario: Scenario) -> str:
    """The slots that repeat: `duplex.pattern`, or else the pattern that `duplex.mode` stands for."""
    duplex = scenario.duplex
    return (duplex.pattern or _PATTERNS_OF_MODES[duplex.mode]) if scenario.uplink.enabled else "D"


def pattern_of(scenario: Scenario) -> str:
    """The same if it binds every slot. It is empty for a mode's, which leaves designs and schedulers free."""
    sequence = slot_sequence(scenario)
    return "" if sequence in (*_PATTERNS_OF_MODES.values(), "D") else sequence


def mode_key(scenario: Scenario) -> str:
    """The key that sets its slots."""
    return "duplex.mode" if scenario.duplex.pattern is None else "duplex.pattern"


def letters_of(scenario: Scenario) -> str:
    """Each letter that the scenario's slots may have, once, with those of full duplex first."""
    return "".join(sorted(set(slot_sequence(scenario)), key=list(SLOT_TYPES).index))


def tdd_letter(link: LinkLayout) -> str:
    """That of the whole slot which a link has to itself."""
    return "U" if link.is_uplink else "D"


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


def sub_band_split(scenario: Scenario, uplink: LinkLayout) -> tuple[int, int]:
    """The UL's subcarriers in a sub-band slot, and the empty ones on each side of them."""
    duplex = scenario.duplex
    used = len(uplink.subcarriers or range(duplex.ul_subcarriers))
    return used, duplex.guard_subcarriers + (duplex.ul_subcarriers - used) // 2


def subcarriers_of(scenario: Scenario, link: LinkLayout, mode: Mode) -> int:
    """The number of subcarriers on which a link is sent in slots of this `mode`."""
    duplex = scenario.duplex
    offered = scenario.sized_waveform.subcarriers
    if mode == "sub-band":
        outer = offered - duplex.ul_subcarriers - 2 * duplex.guard_subcarriers
        offered = duplex.ul_subcarriers if link.is_uplink else outer
    return len(link.subcarriers or range(offered))


def pattern_faults(scenario: Scenario, topology: Topology) -> Iterator[tuple[str, str]]:
    """What an UL's allocation and its repetitions cannot go with, as the key to blame and the reason."""
    modes = modes_of(scenario)
    uplink = scenario.uplink
    for link in (link for link in topology.links if link.is_uplink):
        if link.subcarriers and "full" in modes:
            yield (
                "uplink.subcarriers" if uplink.subcarriers else "uplink.repetitions",
                "the UL would keep to a part of the band, and in in-band FD both links fill all of it; "
                "use TDD or sub-band FD alone, with a duplex.pattern such as DDDSU or XXXXU",
            )
        offered = min(subcarriers_of(scenario, replace(link, subcarriers=None), mode) for mode in modes)
        if len(link.subcarriers or ()) > offered:
            yield "uplink.subcarriers", f"the UL's slots offer only {offered}"
        if uplink.repetitions > 1 and (uplink.streams or topology.most_streams(link)) > 1:
            yield "uplink.repetitions", "a repeated frame has one stream, as in NR; set uplink.streams = 1"
        if uplink.repetitions > 1 and scenario.receiver.semi_analytic_ber:
            yield (
                "receiver.semi_analytic_ber",
                "it integrates one frame's noise, and repetitions combine several frames",
            )
