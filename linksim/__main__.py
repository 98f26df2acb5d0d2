"""`python -m linksim`."""

from linksim.cli.main import main

main()
