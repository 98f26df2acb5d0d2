"""The size of the terminal."""

import shutil

_WIDEST = 120


def terminal_width() -> int:
    """The columns that a line may fill. Very wide lines are hard to read, so there is a limit."""
    return max(min(shutil.get_terminal_size((80, 24)).columns, _WIDEST), 40)
