"""TOML text in and out: whole files, and the values of `--set`."""

import json
import re
import tomllib
import unicodedata
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from linksim.errors import InputError
from linksim.formats.files import read_text
from linksim.scenario.written_values import RANGE, check_ranges
from linksim.settings import UNSET

_MAX_SCENARIO_BYTES = 1e6
_HINTS = (
    (re.compile(r"=\s*[-+]?\d+,\d"), "Write decimals with a point, and lists in square brackets"),
    (re.compile("[\u201c\u201d\u2018\u2019\u201e]"), "Use straight quotes"),
    (re.compile("[\u00a0\u2212\u2013]"), "It holds a typographic space or minus sign; use plain ones"),
    (re.compile(";"), "Separate a list's values with commas, and begin comments with #"),
    (re.compile(r"=\s*\"[^\"]*\\"), "Put a Windows path, or other text with backslashes, in single quotes"),
    (re.compile(r"=\s*(true|false)\b", re.I), "Write true and false in lower case"),
    (re.compile(r"=\s*\[?\s*[-+\d.]+\s*:"), 'Put a range in quotes, as in "0:5:40"'),
    (re.compile(r"[=\[,]\s*[-+\d.]+\s*/\s*\d"), 'Put a fraction in quotes, as in "3/4"'),
    (re.compile(r"[=\[,]\s*[-+]?\.\d|\d\.(?!\d)"), "Write a digit on both sides of a decimal point, as in 0.35"),
    (re.compile(r"=\s*\[[^\]]*\d\s+[-+\d]"), "Separate a list's values with commas, as in [0, 5, 10]"),
    (
        re.compile(r"[=\[,]\s*[-+\d.e]*\d\s*(?![eE][-+\d])[^\W\d_]"),
        'Put a number with a unit in quotes, as in "28 GHz"',
    ),
    (re.compile(r"=\s*[A-Za-z]"), "Put words in quotes"),
    (re.compile(r"^[^=\[#]+$"), "A title or a remark needs a # in front"),
)
# A comma with no space after it, between two others that have one: [0,5, 1,5] may mean [0.5, 1.5].
_AMBIGUOUS_LIST = re.compile(r"^[^#\"'\n]*=\s*\[(?=[^\]\n]*\d,\s+[-\d])[^\]\n]*?(\d+,\d+)", re.M)
_INLINE_TABLE = re.compile(r"points:([-+\d.ej, ]+)|trellis: \d+ \|([\d, ]+)\|[\d, ]+")
_MAX_KEY_PARTS = 16
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|\'\'\'.*?(?:\'{3,5}|\Z)|"(?:[^"\\\n]|\\.)*+"?|\'[^\'\n]*\'?|#[^\n]*', re.S
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{_MAX_KEY_PARTS}}}")


def _refuse_decimal_commas(text: str, source: str) -> None:
    if found := _AMBIGUOUS_LIST.search(text):
        raise InputError(
            f"{source}: in {found[0].strip()[:200]!r}, {found[1]} may be one number or two; write decimals with a "
            "point, and put a space after every comma or after none"
        )


def _refuse_long_keys(text: str, source: str) -> None:
    """The time that Python's TOML reader takes grows with the square of a key's parts."""
    if _LONG_KEY.search(_STRING_OR_COMMENT.sub("", text)):
        raise InputError(f"{source} has a dotted key of more than {_MAX_KEY_PARTS} parts, which is the limit")


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The tables in a TOML text. An error names its `source`, and hints at the usual mistakes."""
    _refuse_long_keys(text, source)
    _refuse_decimal_commas(text, source)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source} nests its lists or tables too deeply") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        hint = next((f". {hint}" for pattern, hint in _HINTS if pattern.search(line)), "")
        raise InputError(f"{source} is not valid TOML: {str(error)[:200]}: {line.strip()[:200]!r}{hint}") from None


def read_scenario_text(path: Path) -> str:
    """The text of a scenario file, unless it is too large."""
    return read_text(path, _MAX_SCENARIO_BYTES)


def check_scenario_file(path: Path) -> None:
    """Refuse a file that is too large in any way, or is not TOML. This needs nothing that is slow to import."""
    tables = parse_toml(read_scenario_text(path), str(path))
    try:
        check_ranges(tables)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_value(text: str, *, is_text: bool = False) -> Any:
    """A TOML value, a bare word, or a list of bare words. With `is_text`, what is not quoted stays as typed."""
    text = text.strip()
    _refuse_decimal_commas(f"value = {text}", "--set")
    if RANGE.fullmatch(text):
        return text
    try:
        _refuse_long_keys(text, "--set")
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if text.lower() in ("true", "false") and not is_text:
            return text.lower() == "true"
        if re.fullmatch(r"\[[^\[\]{}]+\]", text):
            return [parse_value(item, is_text=is_text) for item in text[1:-1].rstrip(", ").split(",")]
        return text
    return text if is_text and not isinstance(value, str | list) else value


def shortened(value: Any) -> Any:
    """A key's value for people. A constellation or a trellis becomes its size and 16 bits of its CRC-32."""
    if not isinstance(value, str) or not (table := _INLINE_TABLE.fullmatch(value)):
        return value
    size = f"{table[1].count(',') + 1} points" if table[1] else f"{table[2].count(',') + 1} states"
    return f"{size} {zlib.crc32(value.encode()) & 0xFFFF:04x}"


def _escaped(character: str) -> str:
    """JSON escapes only the first 32 of the characters that can steer a terminal."""
    return f"\\u{ord(character):04x}" if unicodedata.category(character) == "Cc" else character


def toml_value(value: Any) -> str:
    """One value on one line, in a form that reads back equal."""
    if value is None:
        return f'"{UNSET}"'
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return "".join(map(_escaped, json.dumps(value, ensure_ascii=False)))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {toml_value(item)}' for key, item in value.items())} }}"
    if isinstance(value, float) and abs(value) >= 1e6 and float(short := f"{value:.6g}") == value:
        return short.replace("e+0", "e").replace("e+", "e")
    return str(value)
