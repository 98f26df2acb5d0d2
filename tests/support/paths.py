"""Where the project and its stored files are."""

from pathlib import Path

ROOT = Path(__file__).parents[2]


DATA = ROOT / "tests" / "data"
