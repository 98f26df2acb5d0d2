"""Users' words on a terminal."""

import shutil

_WIDEST = 120


def printable(text: str) -> str:
    """The text without control characters, so that a user's file cannot steer the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


def terminal_width() -> int:
    """The columns that a line may fill. Very wide lines are hard to read, so there is a limit."""
    return max(min(shutil.get_terminal_size((80, 24)).columns, _WIDEST), 40)
