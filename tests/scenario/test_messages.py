"""A refusal says in the product's own words what the key takes, and offers only keys that may have been meant."""

import re
from pathlib import Path

import pytest

from linksim import InputError
from linksim.scenario.allowed_values import allowed_values
from linksim.scenario.keys import ALL_KEYS, KEYS, PLACE_KEYS, TABLE_LISTS
from linksim.scenario.reading import parse_overrides, study_from_toml
from linksim.scenario.study import Study


def study_with(overrides):
    return Study("test").changed(overrides, Path())


def refusal_of(overrides):
    with pytest.raises(InputError) as refusal:
        _ = study_with(overrides).points
    return str(refusal.value)


def offered_in(message):
    return re.findall(r"'([\w.]+)'", message.partition("did you mean")[2])


@pytest.mark.parametrize(
    "guess",
    ["aclr", "polarisation", "name", "temperature", "interleaver", "antenna_gain", "ber", "channel", "rx_power_dbm"],
)
def test_a_guess_that_no_key_answers_is_offered_none(guess):
    assert offered_in(refusal_of({guess: 1})) == []


@pytest.mark.parametrize(
    ("guess", "keys"),
    [
        ("range_m", ["first_target.range_m"]),
        ("dorps", ["drops"]),
        ("n_frames", ["frames"]),
        ("carrier_ghz", ["carrier_hz"]),
        ("ul_power_dbm", ["uplink.tx_power_dbm"]),
        ("noisefigure", ["lna.noise_figure_db"]),
        ("pa.noise_figure_db", ["lna.noise_figure_db"]),
        ("dl_channel.delay_spread_us", ["dl_channel.delay_spread_ns"]),
        ("bits", ["dac.bits", "adc.bits"]),
        ("mixer.bits", []),
    ],
)
def test_a_near_guess_is_offered_its_keys(guess, keys):
    assert offered_in(refusal_of({guess: 1})) == keys


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ('name = "drone"', "its keys are range_m, speed_m_s"),
        ("drops = 3", "drops is a top-level key"),
        ("adc.bits = 3", "above the first"),
    ],
)
def test_a_stray_key_under_a_target_is_explained(line, advice):
    with pytest.raises(InputError, match=advice):
        _ = study_from_toml(f"[[targets]]\nrange_m = 50\n{line}", "test", "test.toml", Path()).points


def test_fractions_are_read_alone_and_in_sweeps():
    assert study_with(parse_overrides(["coding.rate=3/4"])).value("coding.rate") == 0.75
    assert study_with(parse_overrides(["coding.rate=[1/2, 658/1024]"])).value("coding.rate") == [0.5, 658 / 1024]
    assert "takes a number" in refusal_of({"coding.rate": "3/0"})
    with pytest.raises(InputError, match="fraction in quotes"):
        study_from_toml("coding.rate = 3/4", "test", "test.toml", Path())


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("nodes.q.position_m", [50, 0], "[50, 0]: it takes a list [x, y, z] of three numbers"),
        ("array.rx_offset_wavelengths", [0, 4], "[0, 4]: it takes a list [x, y, z] of three numbers"),
        ("cell.dl_positions_m", [[50, 0]], "lists [x, y, z] of three numbers"),
        ("nodes.k.array_size", 1, "unknown key"),
        ("nodes.k.lna.noise_figure_db", -1, "-1: it takes a number from 0 to"),
        ("array.tx_chains", 2.5, "2.5: it takes a whole number from 1 to 16"),
        ("array.true_delays", "perhaps", "it takes true or false"),
        ("carrier_hz", "2,4", "Write decimals with a point"),
    ],
)
def test_a_refusal_names_the_key_and_what_it_takes(key, value, message):
    refusal = refusal_of({key: value})
    assert key in refusal
    assert message in refusal


def test_every_key_can_say_what_it_takes():
    in_lists = [field for table in TABLE_LISTS.values() for field in table.model_fields.values()]
    for field in [*KEYS.values(), *PLACE_KEYS.values(), *in_lists]:
        assert re.match(r'a (whole )?number|a list|one of|text|true or false|"none"', allowed_values(field))


def test_no_key_refuses_a_wrong_type_in_other_words():
    for key in KEYS.keys() - {"variant"}:
        assert refusal_of({key: 1j}).startswith(f"{key} = 1j: it takes {allowed_values(ALL_KEYS[key])}")
