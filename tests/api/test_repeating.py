"""An archive is not repeated without the functions that made it."""

import pytest
from support.studies import PAPER

import linksim


def test_an_archive_of_the_users_design_needs_that_design_or_a_named_one(simulate):
    def design(problem):
        return linksim.paper_design(problem)

    made = simulate("paper", PAPER | {"drops": 1}, command=linksim.rates, design=design)
    with pytest.raises(linksim.InputError, match=r"design function of yours.*--set design.method"):
        simulate(made.path, command=linksim.rates)
    assert simulate(made.path, command=linksim.rates, design=design).points == made.points
    assert simulate(made.path, {"design.method": "paper"}, command=linksim.rates).points == made.points
