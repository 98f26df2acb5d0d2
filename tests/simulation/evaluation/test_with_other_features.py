"""Slot patterns and cells, each with every option of every other feature. benchmarks/laws.py runs more of them."""

import functools

import pytest
from support import generated, laws, schedules

SCENARIOS = {"pattern": 10, "cell": 6}
choices = functools.cache(lambda family: schedules.choices(family, SCENARIOS[family]))


@pytest.mark.parametrize("family", schedules.FAMILIES)
def test_every_option_is_met(family):
    assert {option for _, choice in choices(family) for option in choice.items()} == schedules.options_to_meet(family)


@pytest.mark.long
@pytest.mark.parametrize(
    ("family", "number"), [(family, n) for family, count in SCENARIOS.items() for n in range(count)]
)
def test_the_laws_hold_and_the_prediction_agrees(family, number):
    schedule, choice = choices(family)[number]
    unexplained, broken = schedules.examine(number, family, schedule, choice)
    assert not broken
    if unexplained:
        # The run said so itself. More drops show whether it was only one drop's chance.
        point = generated.run(schedules.overrides_of(family, schedule, choice) | {"seed": number, "drops": 4})
        assert not laws.unexplained(point)
