"""A quick set of the generated scenarios. benchmarks/laws.py runs a long one."""

import functools

import generated
import pytest

SCENARIOS = 42
choices = functools.cache(lambda: generated.choices(SCENARIOS))


def test_every_two_options_meet_unless_they_are_refused():
    met = set().union(*map(generated.pairs_in, choices()))
    assert all(map(generated.cannot_meet, generated.all_pairs() - met))


@pytest.mark.parametrize("number", range(SCENARIOS))
def test_the_laws_hold(number):
    """Every fifth scenario also meets one of the laws that need further runs."""
    further = generated.LAWS[1 + number // 5 % (len(generated.LAWS) - 1)]
    laws = (generated.LAWS[0], further) if number % 5 == 0 else generated.LAWS[:1]
    unexplained, broken = generated.examine(number, choices()[number], laws)
    assert not broken
    if unexplained:
        # The run said so itself, which a few in a hundred may. More drops show whether it was only chance.
        point = generated.run(generated.overrides_of(choices()[number]) | {"drops": 12})
        for way in generated.ways_of(point):
            assert point[f"measured_rate_{way}_bps_hz"] == pytest.approx(
                point[f"predicted_rate_{way}_bps_hz"], rel=0.2, abs=1
            )
