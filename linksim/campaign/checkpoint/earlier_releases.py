"""Recognising work that another release stored, whose defaults, digests and checkpoints differed."""

from pathlib import Path
from typing import Any

from linksim.archive.contents import Origin
from linksim.campaign.checkpoint.provenance import (
    job_differences,
    key_differences,
    point_identities,
    stored_study,
    users_code,
)
from linksim.scenario.cell_drops import CELL_DROP_KEYS
from linksim.scenario.keys import KEYS
from linksim.scenario.study import Study
from linksim.settings import is_users_own

_Default = tuple[str | None, str, Any]
"""The built-in scenario, or None for all; a key; and the value that it had there."""
_UP_TO_0_3: list[_Default] = [
    ("cell", "drops", 6),
    *((name, "array.rx_offset_wavelengths", None) for name in ("street", "cell", "sensing", "sbfd")),
    *((name, "array.separation_wavelengths", 30) for name in ("street", "cell", "sensing")),
    ("sbfd", "array.separation_wavelengths", 4),
    ("sbfd", "propagation.high_loss_share", 0.5),
    ("sbfd", "downlink.constant_psd", False),
    ("sbfd", "si_channel.path_loss_db", 80),
]
_UP_TO_0_2: list[_Default] = [
    *_UP_TO_0_3,
    (None, "receiver.search_symbols", 64),
    (None, "receiver.search_offset", 0.005),
]
_DEFAULTS = {"0.1.0": _UP_TO_0_2, "0.2.0": [*_UP_TO_0_2, ("phased-array", "frames", 2)], "0.3.0": _UP_TO_0_3}


def _is_earlier_default(version: str, key: str, old: Any, study: Study) -> bool:
    """Whether `study` leaves `key` to its default, which was `old` in the release with this version."""
    if version not in _DEFAULTS:
        return False
    base = study.base or Study("")
    if key in CELL_DROP_KEYS and key not in study.given:
        # A cell had the `drops` of the scenario that it stood on, and no stopping rule.
        inherited = base.values.get(key, KEYS[key].default)
        return old == inherited or (base.name, key, old) in _DEFAULTS[version]
    is_inherited = (study.values | study.sweep).get(key) == base.values.get(key)
    return is_inherited and any((name, key, old) in _DEFAULTS[version] for name in (None, base.name))


def _with_code_by_name(origin: Origin) -> Origin:
    """Releases digest code in different ways, so between them it is known by its name alone."""
    inputs = dict(origin.inputs)
    for name, identity in users_code(origin).items():
        code_name = "" if is_users_own(name) else identity.split(" ")[0]
        inputs[name] = f"{code_name} {name}:{code_name}"
    return origin._replace(inputs=inputs)


def is_same_study(earlier: Origin, origin: Origin, study: Study, path: Path) -> bool:
    """Whether the work at `path` is of this very `study`, whichever release stored it."""
    if earlier.version != origin.version:
        earlier = _with_code_by_name(earlier)
        origin = _with_code_by_name(origin)
    stored = stored_study(earlier, path)
    changed = key_differences(earlier, origin, stored, study)
    keys_agree = all(_is_earlier_default(earlier.version, key, stored.value(key), study) for key in changed)
    return keys_agree and not any(job_differences(earlier, origin))


def unlisted_identities(origin: Origin, study: Study) -> list[str]:
    """The digests of the points of a checkpoint whose manifest does not list them. With none, points go by number."""
    objects = [identity for name, identity in origin.inputs.items() if is_users_own(name)]
    if len(set(objects)) < len(objects):
        # 0.2.0 could take two objects for one, and then only the numbers tell their points apart.
        return []
    # A stored scenario names every key that its release had, and later keys must not change the digests.
    return point_identities(study, origin, {*study.values, *study.sweep})
