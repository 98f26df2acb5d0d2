"""Warnings of values that are likely slips, and of keys that the user set to no effect."""

import functools
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

from linksim.errors import LinksimWarning
from linksim.scenario.keys import KEYS
from linksim.scenario.reading import BUILT_IN, built_in
from linksim.scenario.study import Study
from linksim.scenario.written_values import likely_slips

_NO_DEFAULT = object()
_FEWEST_PRINTED_KEYS = 190
"""A scenario that linksim prints sets every key, and the first release had a few more than these."""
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
    return len(study.values) + len(study.sweep) >= _FEWEST_PRINTED_KEYS


def left_by_earlier_releases(study: Study) -> set[str]:
    """The keys whose values an earlier release, and not the user, has written into a scenario that it printed."""
    if not _is_printed(study) or KEYS.keys() - {"variant"} <= {*study.values, *study.sweep}:
        return set()
    return {key for key, values in _PRINTED_BY_EARLIER_RELEASES.items() if study.values.get(key) in values}


@functools.cache
def _built_in_values() -> list[dict[str, Any]]:
    return [built_in(name).resolved for name in BUILT_IN]


def _is_left_by_printing(study: Study, key: str) -> bool:
    """A printed scenario has lost its `base`, and with it the knowledge of which values are the user's."""
    if not _is_printed(study) or key not in study.values:
        return False
    value = study.resolved[key]
    return value in _PRINTED_BY_EARLIER_RELEASES.get(key, ()) or any(
        values.get(key) == value for values in _built_in_values()
    )


def _was_changed(study: Study, key: str, value: Any, earlier: dict[str, Any]) -> bool:
    """Whether the user gave a key a value that is neither empty, nor its default, nor its `earlier` one."""
    default = KEYS[key].default if key in KEYS else _NO_DEFAULT
    if value == earlier.get(key, default) or study.resolved.get(key, value) in (None, []):
        return False
    return study.resolved.get(key) != (list(default) if isinstance(default, tuple) else default)


def _doubts(study: Study, before: Study | None, overridden: set[str]) -> Iterator[str]:
    given = study.values | study.sweep
    varied = dict.fromkeys(key for keys in study.variants.values() for key in keys)
    for key in given | varied:
        yield from itertools.islice(likely_slips(key, study.value(key)), 1)
        if key in varied and (needs := study.unmet_need(key)):
            yield f"{key} has no effect unless {needs}"
    earlier = before.values | before.sweep if before else {}
    for key, value in given.items():
        needs = study.unmet_need(key) if _was_changed(study, key, value, earlier) else None
        if needs and (key in overridden or not _is_left_by_printing(study, key)):
            yield f"{key} has no effect unless {needs}"


def warn_of_doubtful_keys(study: Study, before: Study | None, overridden: set[str] | None = None) -> None:
    """Warn of likely slips, and of keys without effect among those changed from `before` or from their defaults.

    The `overridden` keys are surely the user's own.
    """
    for doubt in _doubts(study, before, overridden or set()):
        warnings.warn(doubt, LinksimWarning, stacklevel=5)
