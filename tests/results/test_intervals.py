import math

import numpy as np
import pytest
from scipy import stats
from support.laws import intervals_hold_only_what_is_possible

from linksim.results.intervals import (
    clustered_percentile_estimate,
    geometric_mean_estimate,
    percentile,
    quotient_estimate,
)


def test_a_mean_gets_students_interval():
    values = np.random.default_rng(0).normal(size=12)
    assert quotient_estimate(values, np.ones(12))[1:] == pytest.approx(
        stats.t.interval(0.95, 11, values.mean(), stats.sem(values))
    )


def test_percentiles_of_a_histogram():
    values = np.random.default_rng(0).lognormal(size=50_000)
    edges = np.geomspace(1e-3, 1e3, 385)
    assert percentile(np.histogram(values, edges)[0], edges, 0.99) == pytest.approx(np.quantile(values, 0.99), rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize(("model", "ebn0_db", "drops"), [("fixed", 5, 12), ("rayleigh", 8, 25)])
def test_intervals_cover_the_true_ber(simulate, model, ebn0_db, drops):
    settings = {
        "waveform.modulation": "qpsk",
        "waveform.symbols_per_frame": 512,
        "waveform.samples_per_symbol": 1,
        "frames": 1,
    }
    settings |= {"dl_channel.model": model, "ebn0_db": ebn0_db, "drops": drops, "probes.overview": False}
    summary = simulate("awgn", settings | {"seed": list(range(100))}, save=False).summary
    covered = (summary["ber_dl_ci_low"] <= summary["exact_ber_dl"]) & (
        summary["exact_ber_dl"] <= summary["ber_dl_ci_high"]
    )
    assert 0.9 <= covered.mean() < 0.999


def test_no_errors_give_an_upper_bound_from_bits_or_from_drops(simulate):
    settings = {"waveform.modulation": "bpsk", "ebn0_db": 60, "waveform.symbols_per_frame": 25_000, "drops": 10}
    results = simulate("awgn", settings | {"dl_channel.model": ["fixed", "rayleigh"]})
    fixed, fading = results.points
    assert (fixed["bits_dl"], fixed["ber_dl"], fading["ber_dl"]) == (10**6, 0, 0)
    assert fixed["ber_dl_ci_high"] == pytest.approx(3e-6, rel=0.01)
    assert fading["ber_dl_ci_high"] == pytest.approx(0.5 * (1 - 0.05**0.1))
    assert "0 in 1,000,000" in str(results)
    assert "under 3.0e-06" in str(results)


def test_stopping_rules(simulate):
    settings = {"ebn0_db": [4, 11, 30], "drops": 60, "frames": 1, "stopping.min_drops": 3}
    by_errors = simulate("awgn", settings | {"stopping.errors": 200})
    errors = np.nan_to_num(by_errors.drops["bit_errors_dl"][1]).cumsum()
    assert list(by_errors.summary["drops_run"]) == [3, np.argmax(errors >= 200) + 1, 60]
    point = simulate("awgn", settings | {"stopping.relative_width": 0.25}).points[1]
    assert point["drops_run"] < 60
    assert 0.2 < (point["ber_dl_ci_high"] - point["ber_dl_ci_low"]) / point["ber_dl"] <= 0.25


def test_an_interval_stays_within_what_is_possible(simulate):
    study = {"drops": 3, "tx_power_dbm": [10, 30], "design.baselines": False}
    for point in simulate("hardware", study, save=False).points:
        assert not list(intervals_hold_only_what_is_possible({}, point))
        assert point["goodput_dl_bps_ci_low"] >= 0
        assert point["goodput_dl_bps_ci_high"] <= 4 * 4 * 100e6
        assert point["sent_power_dl_dbm_ci_high"] <= point["tx_power_dbm"] + 1e-9
        assert 1 <= point["streams_dl_ci_low"] <= point["streams_dl_ci_high"] <= 4


def test_a_percentiles_interval_allows_for_users_who_share_their_drop():
    """Half of each user's variance is its drop's. Taken for independent, they would miss one time in three."""
    generator = np.random.default_rng(1)
    for share in (0.05, 0.5):
        truth = math.sqrt(2) * stats.norm.ppf(share)
        samples = generator.standard_normal((400, 60, 1)) + generator.standard_normal((400, 60, 16))
        estimates = [clustered_percentile_estimate(values, share) for values in samples]
        assert 0.9 < np.mean([low <= truth <= high for _, low, high in estimates]) < 0.99


def test_a_geometric_means_interval_is_that_of_the_logarithms():
    estimate = geometric_mean_estimate(np.array([1.0, 2.0, 4.0]))
    reach = stats.t.ppf(0.975, 2) / math.sqrt(3)
    assert estimate == pytest.approx((2, 2 ** (1 - reach), 2 ** (1 + reach)))
