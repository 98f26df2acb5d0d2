"""A quick set of the generated scenarios. benchmarks/laws.py runs a long one."""

import functools

import generated
import pytest

SCENARIOS = 32
choices = functools.cache(lambda: generated.choices(SCENARIOS))


def test_every_two_options_meet_unless_they_are_refused():
    met = set().union(*map(generated.pairs_in, choices()))
    assert all(map(generated.cannot_meet, generated.all_pairs() - met))


@pytest.mark.parametrize("number", range(SCENARIOS))
def test_the_laws_hold(number):
    """The laws that need further runs take turns."""
    laws = generated.LAWS[0], generated.LAWS[1 + number % (len(generated.LAWS) - 1)]
    assert generated.examine(number, choices()[number], laws) == ([], [])
