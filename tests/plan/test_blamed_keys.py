"""A refusal begins with the key that the user set, and its value."""

import re

import pytest
from support.studies import plan_of

from linksim import InputError


@pytest.mark.parametrize(
    ("scenario", "key", "value"),
    [
        ("street", "nodes.q.position_m", [1e5, 0.0, 1.5]),
        ("street", "dl_channel.delay_spread_ns", 1e5),
        ("sensing", "first_target.range_m", 9e5),
        ("wifi-siso", "dl_channel.delay_spread_ns", 1e5),
        ("wifi-siso", "dl_channel.delay_ns", 9e5),
        ("wifi-siso", "si_channel.delays_ns", [1.0, 2.0, 3.0, 9e5]),
    ],
)
def test_what_lies_too_far_is_blamed_on_its_own_key(scenario, key, value):
    with pytest.raises(InputError, match="^" + re.escape(f"{key} = {value}")):
        plan_of(scenario, {"tx_power_dbm": 20, key: value})


def test_a_target_that_is_too_fast_is_blamed_on_the_key_that_made_it_so():
    with pytest.raises(InputError, match=r"^first_target.speed_m_s = 10000"):
        plan_of("awgn", {"ebn0_db": 9, "targets": [{"range_m": 900}], "first_target.speed_m_s": 1e4})


def test_a_target_that_outruns_a_frame_is_blamed_for_its_speed():
    with pytest.raises(InputError, match=r"first_target\.speed_m_s = 9999.*within one frame"):
        plan_of("sensing", {"first_target.speed_m_s": 9999})
