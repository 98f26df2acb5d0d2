"""Running the command line."""

import subprocess
import sys

from typer.testing import CliRunner

from linksim.cli.main import app

LINKSIM = [sys.executable, "-m", "linksim"]


def command_line(*arguments, **options):
    return subprocess.run([*LINKSIM, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def printed_by(*arguments):
    """The output of a command that succeeds. It runs in this process, which spares it the imports."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout
