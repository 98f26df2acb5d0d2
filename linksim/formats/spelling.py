"""Which known names a mistyped one may stand for. No hint is better than a far-fetched one."""

import difflib
import re
from collections.abc import Iterable

_MAX_NAME_LENGTH = 200
_MIN_ABBREVIATION_LENGTH = 3
_MIN_MISTYPED_LENGTH = 4
_MIN_TWO_TYPO_LENGTH = 9
_MAX_HINTS = 4
_SHORT_FORMS = {"downlink": "dl", "uplink": "ul", "transmit": "tx", "receive": "rx"}
_MINOR_WORD = re.compile(r"..?|db[mc]|dbsm|deg|bps")
"""Units, and such words as `dl` and `tx`, which a guess may well leave out."""
_FILLERS = ("n", "num", "number", "of")


def _words(name: str) -> list[str]:
    words = re.findall(r"[^\W_]+", name.lower()[:_MAX_NAME_LENGTH])
    return [_SHORT_FORMS.get(word, word) for word in words if word not in _FILLERS]


def _is_mistyped(typed: str, word: str) -> bool:
    """A typo seldom hits the first letter, and without that rule `range` would pass for `angle`."""
    longest = max(len(typed), len(word))
    if typed[:1] != word[:1] or len(typed) < _MIN_MISTYPED_LENGTH:
        return typed == word
    matching = sum(block.size for block in difflib.SequenceMatcher(None, typed, word).get_matching_blocks())
    return longest - matching <= (2 if longest >= _MIN_TWO_TYPO_LENGTH else 1)


def _stands_for(typed: str, word: str) -> bool:
    return (len(typed) >= _MIN_ABBREVIATION_LENGTH and word.startswith(typed)) or _is_mistyped(typed, word)


def _has_same_words(typed_words: list[str], choice: str) -> bool:
    """Whether each typed word is in `choice`, and each main word of its last part was typed."""
    main_words = [word for word in _words(choice.rpartition(".")[2]) if not _MINOR_WORD.fullmatch(word)]
    has_all_typed = all(any(_stands_for(typed, word) for word in _words(choice)) for typed in typed_words)
    return has_all_typed and all(any(_stands_for(typed, word) for typed in typed_words) for word in main_words)


def _forms(choice: str) -> tuple[str, str]:
    """A dotted name is also known by its last part."""
    return "".join(_words(choice)), "".join(_words(choice.rpartition(".")[2]))


def similar_names(name: str, choices: Iterable[str]) -> list[str]:
    """The likeliest of the choices that have the words of `name`, apart from typos. There may be none."""
    typed_words = _words(name)
    typed = "".join(typed_words)
    similarity = {}
    for choice in choices if typed else ():
        if _has_same_words(typed_words, choice) or any(_is_mistyped(typed, form) for form in _forms(choice)):
            similarity[choice] = max(difflib.SequenceMatcher(None, typed, form).ratio() for form in _forms(choice))
    best = max(similarity.values(), default=0)
    return [choice for choice in similarity if similarity[choice] == best]


def did_you_mean(names: list[str]) -> str:
    """The end of a message that offers `names`. It is empty if there are none, or too many to choose from."""
    return f"; did you mean {' or '.join(map(repr, names))}?" if 0 < len(names) <= _MAX_HINTS else ""
