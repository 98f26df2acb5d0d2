"""The two ways to place the RX array: by its offset, or by the paper's separation and angle.

The offset overrules the other two. One that is only inherited must not, or `--set` could not move the array.
"""

import math
from collections.abc import Collection
from typing import Any

from linksim.scenario.keys import build_scenario, is_sweep, value_of
from linksim.settings import UNSET

OFFSET = "array.rx_offset_wavelengths"
_SEPARATION = "array.separation_wavelengths"
_ANGLE = "array.angle_deg"


def in_place_of_offset(inherited: Any, given: Collection[str]) -> dict[str, Any]:
    """The changes that let the `given` keys overrule an `inherited` offset, or a sweep of them.

    An angle alone keeps the arrays as far apart as they were.
    """
    if inherited is None or OFFSET in given or not (_SEPARATION in given or _ANGLE in given):
        return {}
    is_swept = is_sweep(OFFSET, inherited)
    offsets = [value_of(build_scenario({OFFSET: one}), OFFSET) for one in (inherited if is_swept else [inherited])]
    lengths = list(dict.fromkeys(math.hypot(*offset) for offset in offsets if offset))
    if _SEPARATION in given or not lengths:
        return {OFFSET: UNSET} if lengths else {}
    return {OFFSET: UNSET, _SEPARATION: lengths if len(lengths) > 1 else lengths[0]}
