"""Conditions that are insensitive to a searched key, so that any radio meets them or none does."""

import itertools
from collections.abc import Iterator
from typing import Any

from linksim.errors import InputError
from linksim.noise_budget.measurements import disagree
from linksim.results.catalogue import CELL, DESIGN, RADAR, user_rate_results
from linksim.scenario.keys import split_node_key
from linksim.search.conditions import Condition

FORMULAS = {result.name for result in DESIGN if not result.name.startswith("predicted")}
FORMULAS |= {result.name for result in (*RADAR, *CELL)}
FORMULAS |= {result.name for link in ("dl", "ul") for result in user_rate_results("predicted", link)}
"""The results that need no waveforms."""
_SIMULATED = {f"rate_{end}_bps_hz": f"measured_rate_{end}_bps_hz" for end in ("dl", "ul", "fd", "hd", "hd_best")}
_SIMULATED |= {f"rate_{end}_bps_hz": "measured_rate_fd_bps_hz" for end in ("full_canceller", "no_canceller", "no_si")}
_SIMULATED |= {"fd_gain": "measured_fd_gain", "fd_gain_best": "measured_fd_gain_best"}
_SIMULATED |= {"formula_si_dbm": "residual_si_dbm", "exact_ber_dl": "ber_dl"}
"""For each formula that takes the hardware for ideal, the result that does not."""
_IGNORED_KEYS = (
    "adc.",
    "dac.",
    "mixer.",
    "digital_canceller.",
    "receiver.",
    "harq.",
    "traffic.",
    "control.",
    "pa.",
    "interferer",
    "lna.gain_db",
    "lna.iip3_dbm",
    "lna.p1db_dbm",
    "lna.saturation_dbm",
    "lna.smoothness",
    "canceller.noise_dbc",
    "canceller.delays_ns",
    "canceller.choose_delays",
    "array.true_delays",
    "duplex.ul_subcarriers",
    "duplex.guard",
    "waveform.samples_per_symbol",
    "waveform.prefix_fraction",
    "waveform.roll_off",
    "waveform.span_symbols",
)
_IGNORED_ENDINGS = ("doppler_hz", "delay_ns", "delay_spread_ns", "_per_s")


def _ignores(result: str, key: str) -> bool:
    top_level_key = split_node_key(key)[1]
    is_non_ideal = top_level_key.startswith(_IGNORED_KEYS) or top_level_key.endswith(_IGNORED_ENDINGS)
    return result in _SIMULATED and is_non_ideal


def check_keys_are_seen(keys: list[str], conditions: list[Condition]) -> None:
    """Refuse a searched key that every condition leaves out, as its cheapest value would seem to be enough."""
    result = conditions[0].result
    for key in keys:
        if all(_ignores(condition.result, key) for condition in conditions):
            raise InputError(
                f"--such-that: {result} is a formula for ideal hardware at the carrier, which ignores {key}; "
                f"use {_SIMULATED[result]}"
            )


def keys_without_effect(keys: list[str], conditions: list[Condition], tried: list[dict[str, Any]]) -> Iterator[str]:
    """A sentence for each key that changed no condition's result between any two points with the same drops."""
    for key in keys:
        alike = [name for name in (*keys, "drops_run") if name != key]
        pairs = [
            pair for pair in itertools.combinations(tried, 2) if all(pair[0][name] == pair[1][name] for name in alike)
        ]
        results = list(dict.fromkeys(condition.result for condition in conditions))
        if pairs and all(one.get(name) == other.get(name) for one, other in pairs for name in results):
            yield f"No value of {key} that was tried changes {' or '.join(results)}."


def optimistic_formulas(conditions: list[Condition], front: list[dict[str, Any]]) -> Iterator[str]:
    """A sentence for each condition on a rate by the paper's formula that the prediction does not bear out."""
    for result in dict.fromkeys(condition.result for condition in conditions if condition.result in _SIMULATED):
        for point in front:
            if disagree(point.get(result), predicted := point.get(f"predicted_{result}")):
                yield (
                    f"On the front {result} is {point[result]:.1f}, but with the hardware and the delays "
                    f"{predicted:.1f} is predicted; use {_SIMULATED[result]}."
                )
                break
