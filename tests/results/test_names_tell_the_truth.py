"""No result takes a floor into a mean, holds a prediction under a measured name, or divides two dead rates."""

import numpy as np
import pytest
from support.studies import FIXED_PAIR

from linksim.archive.contents import units_of
from linksim.dsp.units import FLOOR_DB, NOTHING_UNDER_DB
from linksim.results.catalogue import RESULTS
from linksim.results.levels import has_mean_of_db, margin_estimate
from linksim.simulation.recorder import Trace

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")

SMALL = {"array.antennas_per_chain": 16, "tx_power_dbm": 20, "drops": 8}
NULLED_IN_SOME_DROPS = {"canceller.taps": 0}
DEAD_UPLINK = {"uplink.tx_power_dbm": -90}
DEAD_LINKS = DEAD_UPLINK | {"dl_channel.path_loss_db": 250}
ESTIMATING = {"receiver.knowledge": "estimated", "digital_canceller.model": "linear", "drops": 3}
EXTREMES = {
    "nulled in some drops": NULLED_IN_SOME_DROPS,
    "no noise": NULLED_IN_SOME_DROPS | {"noise.enabled": False, "adc.bits": "none", "waveform.type": "ofdm"},
    "no SI": {"si_channel.model": "none", "canceller.taps": 0},
    "huge SI": ESTIMATING | {"si_channel.model": "delayed", "si_channel.path_loss_db": 0, "design.si_limit_dbm": 50},
    "dead uplink": DEAD_UPLINK,
    "dead links": DEAD_LINKS,
    "dead links that are estimated": DEAD_LINKS | ESTIMATING,
    "dead links in a pattern": DEAD_LINKS | {"duplex.pattern": "FDU", "drops": 3, "frames": 3},
}


def mean_power_db(levels_db):
    return 10 * np.log10(np.nanmean(10 ** (levels_db / 10)))


def floors_in_means(results):
    for name, by_drop in results.drops.items():
        if units_of(name) not in ("dB", "dBm"):
            continue
        for mean, values in zip(np.atleast_1d(results.summary[name]), by_drop.reshape(len(by_drop), -1).T):
            real = values[np.abs(values) < -NOTHING_UNDER_DB]
            # Drops without any power lower a mean power by their share, and no further.
            reach_db = 10 * np.log10(len(values)) + 1e-9
            if len(real) and (mean < real.min() - reach_db or mean > real.max() + reach_db):
                yield f"{name} is {mean:.1f}"


def predictions_under_measured_names(results):
    for name, measured in results.drops.items():
        predicted = results.drops.get(name.replace("measured_", "predicted_"))
        is_rate = name.startswith("measured_") and units_of(name) == "bit/s/Hz"
        if is_rate and predicted is not None and np.any((measured == predicted) & (measured != 0)):
            yield f"{name} is its prediction"


def ratios_of_dead_rates(results):
    (point,) = results.points
    lost = sum(point[f"predicted_lost_fraction_{way}"] == 1 for way in ("dl", "ul"))
    for name, values in results.drops.items():
        if "fd_gain" not in name:
            continue
        highest = np.fmax.reduce([*values, point[name] or np.nan, point[f"{name}_ci_high"] or np.nan])
        if (lost == 2 and highest > 0) or (lost == 1 and name.endswith("same_traffic") and highest > 1.02):
            yield f"{name} reaches {highest:.2f}"


@pytest.mark.parametrize("case", EXTREMES)
def test_every_result_holds_up_at_the_extremes(simulate, case):
    results = simulate("paper", SMALL | EXTREMES[case])
    guards = floors_in_means, predictions_under_measured_names, ratios_of_dead_rates
    assert [fault for guard in guards for fault in guard(results)] == []
    assert "-300" not in str(results)


def test_no_level_in_the_catalogue_is_a_mean_of_db():
    assert {result.kind for name, result in RESULTS.items() if units_of(name) == "dBm"} == {"level", "constant"}


def test_si_that_five_drops_lack_is_the_mean_power_of_all_eight(simulate):
    results = simulate("paper", SMALL | NULLED_IN_SOME_DROPS)
    (point,) = results.points
    assert np.sum(results.drops["residual_si_dbm"] == FLOOR_DB) == 5
    for name in ("residual_si_dbm", "residual_si_median_dbm", "formula_si_dbm", "si_after_adc_dbm"):
        assert point[name] == pytest.approx(mean_power_db(results.drops[name]))
        assert -65 < point[f"{name}_ci_low"] < -54 < point[name] < -52 < point[f"{name}_ci_high"] < -45
    full_scale_dbm = results.setting("adc.full_scale_dbm")
    assert point["adc_headroom_db"] == pytest.approx(full_scale_dbm - point["residual_si_dbm"], abs=0.3)


def test_one_live_link_keeps_its_gain_in_sum_rate_and_the_other_is_called_lost(simulate):
    settings = FIXED_PAIR | {"ebn0_db": "none", "drops": 2, "si_channel.model": "none", "uplink.tx_power_dbm": -90}
    (point,) = simulate("awgn", settings).points
    assert point["measured_fd_gain_best"] == pytest.approx(2, abs=0.02)
    assert (point["measured_lost_fraction_dl"], point["measured_lost_fraction_ul"]) == (0, 1)


def test_a_margin_is_that_of_the_mean_power():
    margin = margin_estimate(np.array([10.0, 300.0, 10.0, 300.0]))
    assert margin.value == pytest.approx(10 + 10 * np.log10(2))
    assert margin.low < margin.value < margin.high


def test_a_floor_leaves_no_mean_of_db_unless_it_is_all_there_is():
    assert has_mean_of_db(np.array([-100.0, 40.0]))
    assert has_mean_of_db(np.array([FLOOR_DB, -290.0]))
    assert not has_mean_of_db(np.array([FLOOR_DB, -30.0]))
    assert not has_mean_of_db(np.array([290.0, 30.0]))


def test_a_trace_merges_levels_as_powers_and_sinrs_as_rates():
    trace = Trace(2)
    for slot, level_db in enumerate([FLOOR_DB, 10 * np.log10(3)] * 2):
        trace.add(slot, "residual_si_dbm", level_db)
        trace.add(slot, "sinr_ul_db", level_db)
    columns = trace.columns()
    np.testing.assert_allclose(columns["residual_si_dbm"], 10 * np.log10(1.5))
    np.testing.assert_allclose(columns["sinr_ul_db"], 0, atol=1e-9)
