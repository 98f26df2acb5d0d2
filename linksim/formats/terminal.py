"""Users' words on a terminal."""

import shutil

_WIDEST = 120


def printable(text: str) -> str:
    """Control characters from a user's file must not steer the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


def terminal_width() -> int:
    """Columns that a line may fill. Very wide lines are hard to read, so there is a most."""
    return max(min(shutil.get_terminal_size((80, 24)).columns, _WIDEST), 40)
