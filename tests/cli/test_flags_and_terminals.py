"""Flags take units, and a user's text cannot steer the terminal."""

import sys
import tomllib

import pytest
from typer.testing import CliRunner

import linksim
from linksim.cli import main, printing

RECORDING = ["a.npz", "--tx", "tx", "--rx", "rx"]
STEERING = "\x1b]0;title\x07\x9b2J"


class ReachedError(Exception):
    pass


def arguments_of(monkeypatch, function, *words):
    def stop(*_, **options):
        raise ReachedError(options)

    monkeypatch.setattr(linksim, function, stop)
    with pytest.raises(ReachedError) as reached:
        CliRunner().invoke(main.app, [function, *words], catch_exceptions=False)
    return reached.value.args[0]


@pytest.mark.parametrize(
    ("command", "flag", "text", "value"),
    [
        (["sense", *RECORDING], "carrier_hz", "2.4GHz", 2.4e9),
        (["sense", *RECORDING], "carrier_hz", "2.4e9", 2.4e9),
        (["sense", *RECORDING], "max_doppler_hz", "5 kHz", 5e3),
        (["cancel", *RECORDING], "sample_rate_hz", "20MS/s", 20e6),
        (["calibrate", *RECORDING, "--out", "a.toml"], "tx_power_dbm", "100mW", 20),
        (["calibrate", *RECORDING, "--out", "a.toml"], "rx_power_dbm", "-40dBm", -40),
        (["plot", "a.h5", "--y", "ber_dl", "--out", "a.png"], "width_inches", "127mm", 5),
    ],
)
def test_a_flag_takes_its_unit(command, flag, text, value, monkeypatch):
    assert arguments_of(monkeypatch, *command, f"--{flag.replace('_', '-')}", text)[flag] == value


@pytest.mark.parametrize(("text", "cause"), [("3 dB", "takes a unit such as"), ("1:3", "not one number")])
def test_a_wrong_unit_is_refused_under_the_flags_name(text, cause):
    done = CliRunner().invoke(main.app, ["sense", *RECORDING, "--carrier-hz", text])
    assert done.exit_code == 2
    assert "--carrier-hz" in done.output
    assert cause in done.output


@pytest.mark.filterwarnings("ignore:.*holds a control character")
def test_a_variants_name_stays_text_on_a_terminal_and_whole_in_a_file(simulate, monkeypatch, capsys):
    keys = {"variants": {STEERING: {"ebn0_db": 3}, "plain": {"ebn0_db": 4}}, "title": STEERING, "drops": 1}
    results = simulate("awgn", keys, command=linksim.rates, out="a.h5")
    main.show(results.path, as_csv=True)
    assert STEERING in capsys.readouterr().out
    assert tomllib.loads(results.scenario)["title"] == STEERING

    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    for flags in ({"as_csv": True}, {"as_scenario": True}, {"as_json": True}, {}):
        main.show(results.path, **flags)
    printing.warn(STEERING)
    shown = "".join([*capsys.readouterr(), str(linksim.InputError(STEERING)), str(linksim.LinksimWarning(STEERING))])
    assert "plain" in shown
    assert shown.replace("\n", "").isprintable()
