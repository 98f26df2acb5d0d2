"""Slot patterns: what each letter stands for, and what must hold of a pattern."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from linksim.modem.ofdm import RESOURCE_BLOCK
from linksim.scenario.model import Scenario
from linksim.scenario.topology import LinkLayout, topology_of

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
_LETTERS_OF_MODES = {"full": "F", "sub-band": "X", "half": "DU"}


def pattern_of(scenario: Scenario) -> str:
    """The slots in their fixed turns. It is empty if there are none, so that any slot may come at any time."""
    return (scenario.duplex.pattern or "") if scenario.uplink.enabled else ""


def letters_of(scenario: Scenario) -> str:
    """Each letter that the scenario's slots may have, once, with those of full duplex first."""
    if not scenario.uplink.enabled:
        return "D"
    letters = pattern_of(scenario) or _LETTERS_OF_MODES[scenario.duplex.mode]
    return "".join(letter for letter in SLOT_TYPES if letter in letters)


def slot_sequence(scenario: Scenario) -> str:
    """The slots that repeat: the pattern, or without one each of the duplex mode's letters once."""
    return pattern_of(scenario) or letters_of(scenario)


def tdd_letter(link: LinkLayout) -> str:
    """That of the whole slot which a link has to itself."""
    return "U" if link.is_uplink else "D"


def timetable_key(scenario: Scenario) -> str | None:
    """The key for which a scenario runs by a timetable of slots that each have their own tuning, if any."""
    uplink = scenario.uplink
    reasons = {
        "duplex.pattern": scenario.duplex.pattern is not None,
        "uplink.repetitions": uplink.repetitions > 1,
        "uplink.subcarriers": uplink.subcarriers is not None and scenario.waveform.type == "ofdm",
        # The power follows the width of a link's band, which differs between sub-bands and the TDD beside them.
        "uplink.p0_dbm": uplink.p0_dbm is not None and scenario.duplex.mode == "sub-band",
        "downlink.constant_psd": scenario.downlink.constant_psd and scenario.duplex.mode == "sub-band",
    }
    if scenario.is_cell:
        return "topology"
    return next((key for key, holds in reasons.items() if holds and uplink.enabled), None)


def in_mode(scenario: Scenario, mode: Mode) -> Scenario:
    """The scenario as the slots of one duplex mode see it."""
    return scenario.model_copy(update={"duplex": scenario.duplex.model_copy(update={"mode": mode})})


def in_leading_mode(scenario: Scenario) -> Scenario:
    """The scenario with the mode of its pattern's first letter in `letters_of`, since a pattern overrules the mode."""
    return in_mode(scenario, SLOT_TYPES[letters_of(scenario)[0]].mode) if pattern_of(scenario) else scenario


def granted_subcarriers(scenario: Scenario) -> int | None:
    """The subcarriers that an UL user keeps to in every slot, if it does not take all that each slot offers."""
    if not scenario.uplink.enabled or scenario.waveform.type != "ofdm":
        return None
    repeats_on_sub_band = scenario.uplink.repetitions > 1 and "X" in letters_of(scenario)
    return scenario.uplink.subcarriers or (scenario.duplex.ul_subcarriers if repeats_on_sub_band else None)


def uplink_subcarriers(scenario: Scenario) -> int:
    """The subcarriers on which an UL user sends, in the scenario's duplex mode."""
    offered = scenario.sized_waveform.subcarriers
    if scenario.duplex.mode == "sub-band":
        offered = scenario.duplex.ul_subcarriers
    return granted_subcarriers(scenario) or offered


def downlink_subcarriers(scenario: Scenario) -> int:
    """The subcarriers on which the DL is sent, in the scenario's duplex mode."""
    duplex = scenario.duplex
    has_sub_bands = duplex.mode == "sub-band" and scenario.uplink.enabled
    taken = duplex.ul_subcarriers + 2 * duplex.guard_subcarriers if has_sub_bands else 0
    return scenario.sized_waveform.subcarriers - taken


def sub_band_split(scenario: Scenario) -> tuple[int, int]:
    """The UL's subcarriers in a sub-band slot, and the empty ones on each side of them."""
    duplex = scenario.duplex
    used = granted_subcarriers(scenario) or duplex.ul_subcarriers
    return used, duplex.guard_subcarriers + (duplex.ul_subcarriers - used) // 2


def narrowest_subcarriers(scenario: Scenario) -> int | None:
    """The fewest subcarriers that a link has in any slot of a timetable; None if all slots have the whole band."""
    if not timetable_key(scenario) or "X" not in letters_of(scenario):
        return granted_subcarriers(scenario)
    used, guard = sub_band_split(scenario)
    return max(min(used, scenario.sized_waveform.subcarriers - used - 2 * guard), RESOURCE_BLOCK)


def _uplink_faults(scenario: Scenario) -> Iterator[tuple[str, str]]:
    letters = letters_of(scenario)
    granted = granted_subcarriers(scenario)
    topology = topology_of(scenario)
    if granted and "F" in letters:
        yield (
            "uplink.subcarriers" if scenario.uplink.subcarriers else "uplink.repetitions",
            "the UL would keep to a part of the band, and in in-band FD both links fill all of it; "
            "use TDD or sub-band FD alone, with a duplex.pattern such as DDDSU or XXXXU",
        )
    offered = scenario.duplex.ul_subcarriers if "X" in letters else scenario.sized_waveform.subcarriers
    if scenario.uplink.subcarriers and granted and granted > offered:
        yield "uplink.subcarriers", f"the UL's slots offer only {offered}"
    streams = scenario.uplink.streams or topology.most_streams(topology.link_under_study)
    if scenario.uplink.enabled and scenario.uplink.repetitions > 1 and streams > 1:
        yield "uplink.repetitions", "a repeated frame has one stream, as in NR; set uplink.streams = 1"


def timetable_faults(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """What cannot go with a timetable, as the key to blame and the reason."""
    if (key := timetable_key(scenario)) is None:
        return
    cause = 'topology = "cell"' if scenario.is_cell else key
    yield from _uplink_faults(scenario)
    if scenario.uplink.enabled and scenario.control.policy != "never":
        yield "control.policy", f'with {cause} each kind of slot is tuned once in a drop; set it to "never"'
    if scenario.events:
        yield (
            "events",
            f"with {cause} each kind of slot is tuned once in a drop, and none answers events; leave them out",
        )
    if scenario.receiver.semi_analytic_ber:
        yield "receiver.semi_analytic_ber", f"it needs frames that are all alike, which {cause} does not give"
