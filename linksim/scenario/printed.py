"""Scenarios that linksim has printed. They have lost their `base`, and with it which values are the user's."""

import functools
from typing import Any

from linksim.scenario.keys import KEYS
from linksim.scenario.reading import BUILT_IN, built_in
from linksim.scenario.study import Study

_MIN_PRINTED_KEYS = 190
"""A printed scenario sets every key, and the first release had a few more than these."""
_PRINTED_BY_EARLIER_RELEASES: dict[str, tuple[Any, ...]] = {
    "frames": (2,),
    "digital_canceller.subtract_uplink": (True,),
    "receiver.search_symbols": (64,),
    "receiver.search_offset": (0.005,),
    "receiver.preamble_symbols": (512,),
    "waveform.symbol_rate_hz": (100e6,),
    "waveform.symbols_per_frame": (4096, 9504),
    "downlink.antennas": (1,),
    "dl_channel.path_loss_db": (101.4,),
    "ul_channel.path_loss_db": (101.4,),
    "dl_channel.delay_ns": (333,),
    "ul_channel.delay_ns": (333,),
    "nodes.q.position_m": ([47.7, 15, 1.5],),
    "nodes.m.position_m": ([47.7, -15, 1.5],),
}
"""The defaults and the built-in values that had no effect in some scenario that they printed."""


def _is_printed(study: Study) -> bool:
    return len(study.values) + len(study.sweep) >= _MIN_PRINTED_KEYS


def stale_defaults(study: Study) -> set[str]:
    """The keys whose values an earlier release, and not the user, has written into a scenario that it printed."""
    if not _is_printed(study) or KEYS.keys() - {"variant"} <= {*study.values, *study.sweep}:
        return set()
    return {key for key, values in _PRINTED_BY_EARLIER_RELEASES.items() if study.values.get(key) in values}


@functools.cache
def _built_in_values() -> list[dict[str, Any]]:
    return [built_in(name).resolved for name in BUILT_IN]


def is_printed_default(study: Study, key: str) -> bool:
    """Whether the scenario was printed, and the key has a value that linksim may have put there."""
    if not _is_printed(study) or key not in study.values:
        return False
    value = study.resolved[key]
    is_stale = value in _PRINTED_BY_EARLIER_RELEASES.get(key, ())
    return is_stale or any(values.get(key) == value for values in _built_in_values())
