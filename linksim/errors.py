"""The one error and the one warning that users are meant to see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the key or file, the value and the mend."""


class LinksimWarning(UserWarning):
    """Something that does not stop the work, but may not be what the user meant."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """The choice that looks most like `word`. A dotted choice also matches on its last part."""

    def likeness(choice: str) -> float:
        forms = (choice, choice.rpartition(".")[2])
        return max(difflib.SequenceMatcher(None, word.lower()[:200], form.lower()).ratio() for form in forms)

    return max(choices, key=likeness)
