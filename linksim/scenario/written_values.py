"""Values as people write them: ranges such as 0:5:40, fractions such as 3/4, and quantities such as "28 GHz"."""

import datetime
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from linksim.errors import InputError

_MAX_RANGE_VALUES = 10_000
_MAX_TOTAL_RANGE_VALUES = 50_000
_MAX_NESTING = 4
_MAX_NUMBER_CHARACTERS = 100
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_UNIT = r"\s*(?P<unit>[^\W\d_][\w/]*|°)"
RANGE = re.compile(rf"(?P<numbers>{_NUMBER}(?:\s*:\s*{_NUMBER}){{1,2}})(?:{_UNIT})?")
_QUANTITY = re.compile(rf"(?>(?P<number>{_NUMBER})){_UNIT}")
_FRACTION = re.compile(rf"(?P<numerator>{_NUMBER})\s*/\s*(?P<denominator>{_NUMBER})")
_PREFIXES = {"": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_SECONDS = {"s": 0, "ms": -3, "us": -6, "\u00b5s": -6, "\u03bcs": -6, "ns": -9, "ps": -12, "fs": -15}
_POWERS_OF_TEN = {
    "_dbc_hz": {"dBc/Hz": 0},
    "_bps_hz": {"bit/s/Hz": 0, "bps/Hz": 0},
    "_bps": {prefix + unit: power for unit in ("bit/s", "bps") for prefix, power in _PREFIXES.items()},
    "_hz": {prefix + unit: power for unit in ("Hz", "Bd", "baud", "sps", "S/s") for prefix, power in _PREFIXES.items()},
    "_db_per_s": {"dB/s": 0},
    "_deg_per_s": {"deg/s": 0},
    "_per_s": {},
    "_m_s": {"m/s": 0},
    "_dbsm": {"dBsm": 0},
    "_ns": {unit: power + 9 for unit, power in _SECONDS.items()},
    "_s": _SECONDS,
    "_dbm": {"dBm": 0},
    "_dbc": {"dBc": 0, "dB": 0},
    "_db": {"dB": 0},
    "_deg": {"deg": 0, "degrees": 0, "°": 0},
    "_m": {"m": 0, "km": 3, "cm": -2, "mm": -3},
    "enob": {"bit": 0, "bits": 0},
    "bits": {"bit": 0, "bits": 0},
    "_wavelengths": {"wavelengths": 0},
    "_samples": {"samples": 0},
    "_inches": {"in": 0, "inch": 0, "inches": 0},
}
"""By the end of a key's name: the units that it takes, in any letter case, each with its power of ten."""
_MILLIWATTS = {"kw": 6, "w": 3, "mw": 0, "uw": -3, "\u00b5w": -3, "\u03bcw": -3}
_UNITS_PER_INCH = {"mm": 25.4, "cm": 2.54}
_LIKELY_UNIT_MISTAKES = (
    (("carrier_hz",), 0, 1e5, 'it is in Hz; for GHz write "{:g} GHz"'),
    (("symbol_rate_hz", "bandwidth_hz"), 0, 1e3, 'it is in Hz; for MHz write "{:g} MHz"'),
    (("subcarrier_spacing_hz",), 0, 1e3, 'it is in Hz; for kHz write "{:g} kHz"'),
    (("_ns",), 0, 1e-4, 'it is in nanoseconds; for seconds write "{:g} s"'),
    (("guard_s", "feedback_delay_s", "settling_s"), 0.99, 1e9, 'it is in seconds; for microseconds write "{:g} us"'),
    (("noise.floor_dbm",), 30, 1e9, "a noise floor is usually negative in dBm, such as -{:g}"),
)
"""Suffixes of names, the range in which a value is suspect, and why."""


def _plain_number(number: Decimal) -> int | float:
    return int(number) if number == number.to_integral_value() and abs(number) < 2**53 else float(number)


def _converted(key: str, number: Decimal, unit: str | None, text: str) -> int | float:
    if unit is None:
        return _plain_number(number)
    units = next((powers for end, powers in _POWERS_OF_TEN.items() if key.endswith(end)), {})
    if unit in ("mHz", "Ms", "MW"):
        raise InputError(f"{key} = {text!r}: {unit} may mean milli or mega; write the number without a prefix")
    for name, power in units.items():
        if unit.lower() == name.lower():
            return _plain_number(number.scaleb(power))
    if key.endswith("_m_s") and unit.lower() == "km/h":
        return float(number) / 3.6
    if key.endswith("_inches") and unit.lower() in _UNITS_PER_INCH:
        return float(number) / _UNITS_PER_INCH[unit.lower()]
    if key.endswith("_dbm") and unit.lower() in _MILLIWATTS and number > 0:
        return float(10 * (number.log10() + _MILLIWATTS[unit.lower()]))
    takes = f"takes a unit such as {', '.join(list(units)[:4])}" if units else "takes no unit"
    raise InputError(f"{key} = {text!r}: this key {takes}")


def _bounds(match: re.Match[str]) -> tuple[Decimal, Decimal, Decimal]:
    """A range's start, step and stop."""
    start, *step, stop = (Decimal(number.strip()) for number in match["numbers"].split(":"))
    return start, step[0] if step else Decimal(1), stop


def _range(key: str, match: re.Match[str]) -> list[int | float]:
    start, size, stop = _bounds(match)
    if size == 0 or (stop - start) / size < 0:
        raise InputError(f"{key} = {match[0]!r} never reaches its end; a range is START:STOP or START:STEP:STOP")
    if (steps := (stop - start) / size) >= _MAX_RANGE_VALUES:
        raise InputError(f"{key} = {match[0]!r} has more than {_MAX_RANGE_VALUES:,} values, which is the limit")
    if match["numbers"].count(":") == 2 and steps < 1 and start < size:
        raise InputError(f"{key} = {match[0]!r} has one value; as in MATLAB, the step goes between start and stop")
    return [_converted(key, start + index * size, match["unit"], match[0]) for index in range(int(steps) + 1)]


def _texts(value: Any, depth: int = 0) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple | Mapping) and depth < 3 * _MAX_NESTING and not callable(value):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item, depth + 1)


def check_ranges(value: Any) -> None:
    """Count the values in all the ranges that `value` holds, before any of them is written out."""
    count = Decimal(0)
    for text in _texts(value):
        if len(text) < _MAX_NUMBER_CHARACTERS and (match := RANGE.fullmatch(text.strip())):
            start, size, stop = _bounds(match)
            if size:
                count += min(abs((stop - start) / size), Decimal(_MAX_RANGE_VALUES))
        if count > _MAX_TOTAL_RANGE_VALUES:
            raise InputError(
                f"the ranges hold more than {_MAX_TOTAL_RANGE_VALUES:,} values together, which is the limit"
            )


def _list_as_numbers(key: str, items: list[Any]) -> list[Any]:
    """A range among the items is spread out into the list."""
    numbers: list[Any] = []
    for item in items:
        converted = as_numbers(key, item)
        is_range = isinstance(converted, list) and not isinstance(item, list)
        numbers += converted if is_range else [converted]
    return numbers


def as_numbers(key: str, value: Any) -> Any:
    """`value` of a numeric key, with ranges as lists, and fractions and quantities as numbers in the key's unit."""
    if isinstance(value, list):
        return _list_as_numbers(key, value)
    # TOML takes 10:20:50 for a time of day.
    text = value.isoformat() if isinstance(value, datetime.time) else value
    if not isinstance(text, str) or len(text := text.strip()) >= _MAX_NUMBER_CHARACTERS:
        return value
    if match := RANGE.fullmatch(text):
        return _range(key, match)
    if match := _QUANTITY.fullmatch(text):
        return _converted(key, Decimal(match["number"]), match["unit"], text)
    if (match := _FRACTION.fullmatch(text)) and Decimal(match["denominator"]):
        return _plain_number(Decimal(match["numerator"]) / Decimal(match["denominator"]))
    return value


def check_nesting(key: str, value: Any) -> None:
    """Refuse a value whose lists are nested more deeply than any key needs."""
    level = [value]
    for _ in range(_MAX_NESTING + 1):
        inner = (
            container.values() if isinstance(container, Mapping) else container
            for container in level
            if isinstance(container, list | tuple | Mapping)
        )
        level = [item for items in inner for item in items]
    if level:
        raise InputError(f"{key}: its lists are nested too deeply; a sweep of lists needs two levels of brackets")


def likely_mistakes(key: str, value: Any) -> Iterator[str]:
    """Why a validated value, or one in a list, is probably not what was meant."""
    if isinstance(value, list):
        yield from (mistake for item in value for mistake in likely_mistakes(key, item))
    elif isinstance(value, str) and re.search(r"[\a\x08\f\r\t\v]", value):
        yield f"{key} holds a control character, which a backslash makes between double quotes; use single quotes"
    elif isinstance(value, dict):
        yield from (mistake for name, item in value.items() for mistake in likely_mistakes(f"{key}.{name}", item))
    elif isinstance(value, float):
        for suffixes, low, high, reason in _LIKELY_UNIT_MISTAKES:
            if key.endswith(suffixes) and low < value < high:
                yield f"{key} = {value:g} is probably in the wrong unit: {reason.format(value)}"
