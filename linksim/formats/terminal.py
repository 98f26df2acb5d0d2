"""The size of the terminal."""

import shutil

_MIN_COLUMNS = 40
_MAX_COLUMNS = 120


def terminal_width() -> int:
    """The columns that a line may fill. Very wide lines are hard to read, so there is a limit."""
    return max(min(shutil.get_terminal_size((80, 24)).columns, _MAX_COLUMNS), _MIN_COLUMNS)
