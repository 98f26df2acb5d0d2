import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0
from support.signals import decibels
from support.studies import FIXED_PAIR, PAPER, inside_interval

import linksim

FRAME_S = 64e-6
# Error-free frames of 64 symbols and 256 bits, with no pulse to wait for.
SLOTTED = {
    "ebn0_db": 40,
    "waveform.symbols_per_frame": 64,
    "waveform.samples_per_symbol": 1,
    "traffic.model": "poisson",
    "traffic.packet_bits": 256,
}
TAIL_S = 27e-6
QUIET_PAIR = FIXED_PAIR | {"si_channel.model": "none"}
AGEING = FIXED_PAIR | {
    "ebn0_db": 20,
    "canceller.taps": 1,
    "canceller.gain_step_db": 0,
    "canceller.phase_step_deg": 0,
    "duplex.compare_half": False,
    "waveform.samples_per_symbol": 1,
    "waveform.symbols_per_frame": 512,
}
STILL = {
    "dl_channel.doppler_hz": 0,
    "ul_channel.doppler_hz": 0,
    "si_channel.doppler_hz": 0,
    "duplex.compare_half": False,
    "drops": 1,
}
STILL |= {
    "canceller.gain_drift_db_per_s": 0,
    "canceller.phase_drift_deg_per_s": 0,
    "traffic.model": "full-buffer",
    "frames": 100,
}


def log_of(results, point=0):
    details = results.details(point)
    return list(zip(details["events/event"].tolist(), details["events/time_s"].tolist()))


@pytest.mark.long
def test_residual_si_grows_as_the_autocorrelation_predicts(simulate):
    settings = AGEING | {"si_channel.doppler_hz": 50, "si_channel.k_factor_db": 10, "frames": 24, "drops": 1}
    traces = simulate("awgn", settings | {"seed": list(range(120)), "probes.trace_rows": 24})
    powers = np.mean([10 ** (traces.details(seed)["trace/residual_si_dbm"] / 10) for seed in range(120)], axis=0)
    times_s = traces.details()["trace/time_s"] + 256e-6
    np.testing.assert_allclose(decibels(powers), decibels(2 * 1e-4 / 11 * (1 - j0(2 * np.pi * 50 * times_s))), atol=1.0)


def test_taps_drift_as_stated(simulate):
    drift = {"canceller.gain_drift_db_per_s": 2, "canceller.phase_drift_deg_per_s": -20, "frames": 40, "drops": 1}
    results = simulate("awgn", AGEING | drift)
    times_s = results.details()["trace/time_s"][5:] + 256e-6
    error = 10 ** (2 * times_s / 20) * np.exp(-1j * np.radians(20 * times_s)) - 1
    expected_dbm = results.points[0]["si_after_beams_dbm"] + decibels(np.abs(error) ** 2)
    np.testing.assert_allclose(results.details()["trace/residual_si_dbm"][5:], expected_dbm, atol=0.5)


def test_a_reflector_brings_clipping_losses_one_retune_and_recovery(simulate):
    results = simulate("mobility", STILL)
    events, times_s = zip(*log_of(results))
    frame_s = np.diff(results.details()["trace/time_s"])[0]
    assert events == (
        "reflector",
        "clipping begins",
        "ul frame lost",
        "retune taps",
        "retune done",
        "clipping ends",
        "ul recovered",
    )
    assert times_s[0] == 5e-3
    assert times_s[1] <= 5e-3 + frame_s
    assert times_s[3] == pytest.approx(times_s[1] + frame_s)
    assert results.points[0]["retunes"] == 1
    assert results.points[0]["retuning_s"] == pytest.approx(times_s[4] - times_s[3])
    assert results.points[0]["retuning_s"] > 10e-6 + (1024 + 5 * 16) / 20e6
    assert results.details()["trace/retransmissions_ul"].sum() == results.details()["trace/lost_blocks_ul"].sum() > 0


def test_without_a_policy_the_outage_lasts(simulate):
    (point,) = simulate("mobility", STILL | {"control.policy": "never"}).points
    assert point["outage_ul_s"] == pytest.approx(point["simulated_s"] - 5e-3, abs=1e-4)


@pytest.mark.parametrize(("fallback", "event"), [("back-off", "back-off"), ("half-duplex", "half duplex")])
def test_clipping_that_outlasts_a_retune_brings_the_fallback(simulate, fallback, event):
    results = simulate(
        "mobility",
        STILL | {"control.retune": "digital", "control.fallback": fallback, "frames": 110, "control.period_s": 1},
    )
    events = [name for name, _ in log_of(results)]
    assert events.index("retune digital") < events.index(event) < events.index("clipping ends")


def test_a_power_step_raises_the_si_by_as_much(simulate):
    step = {
        "events": [{"kind": "power", "time_s": 5e-3, "change_db": 10}],
        "frames": 10,
        "drops": 1,
        "adc.bits": "none",
    }
    details = simulate("paper", PAPER | step).details()
    later = details["trace/time_s"] > 5e-3
    levels = details["trace/residual_si_dbm"]
    assert levels[later].mean() - levels[~later].mean() == pytest.approx(10, abs=0.3)


@pytest.mark.long
def test_the_best_retuning_period_is_neither_the_shortest_nor_the_longest(simulate):
    settings = {
        "control.policy": "periodic",
        "control.period_s": [50e-6, 1e-3, 1],
        "events": [],
        "traffic.model": "full-buffer",
    }
    settings |= {
        "waveform.modulation": "adaptive",
        "drops": 1,
        "frames": 100,
        "duplex.compare_half": False,
        "si_channel.doppler_hz": 5,
    }
    summary = simulate("mobility", settings | {"control.retune": "digital"}).summary
    assert np.argmax(summary["goodput_dl_bps"] + summary["goodput_ul_bps"]) == 1
    assert summary["retuning_fraction"][0] > 0.4


class RetunesOnce:
    def __init__(self):
        self.done = False

    def __call__(self, seen):
        if not self.done and seen.time_s > 2e-3 and seen.residual_dbm is not None:
            self.done = True
            return "beams"
        return None


def test_a_users_policy_starts_afresh_in_each_drop(simulate):
    settings = PAPER | {"frames": 6, "drops": 3}
    assert list(simulate("paper", settings, policy=RetunesOnce()).drops["retunes"]) == [1, 1, 1]
    with pytest.raises(linksim.InputError, match="returned 'reboot'"):
        simulate("paper", settings, policy=lambda seen: "reboot")


@pytest.mark.filterwarnings("ignore:harq.feedback_delay_s has no effect")
@given(st.data())
def test_every_packet_is_accounted_for(simulate, data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    settings = QUIET_PAIR | SLOTTED | {
        "seed": data.draw(st.integers(0, 99)),
        "drops": 1,
        "frames": data.draw(st.integers(1, 60)),
        "ebn0_db": one_of(1, 9, 40),
        "coding.scheme": one_of("none", "nr-ldpc"),
        "traffic.model": one_of("poisson", "periodic"),
        "traffic.packets_per_s": one_of(0, 2e3, 2e4, 2e5),
        "traffic.packet_bits": one_of(10, 256, 1000),
        "traffic.queue_packets": one_of(1, 5, 100),
        "harq.retries": one_of(1, 0, 4),
        "harq.feedback_delay_s": one_of(0, 3e-4),
    }  # fmt: skip
    (point,) = simulate("awgn", settings).points
    for way in ("dl", "ul", "hd_dl", "hd_ul"):
        offered, *fates = (point[f"packets_{fate}_{way}"] for fate in ("offered", "delivered", "dropped", "queued"))
        assert offered == sum(fates)
        assert point[f"delivered_bits_{way}"] == fates[0] * settings["traffic.packet_bits"]


@pytest.mark.parametrize("load", [0.1, pytest.param(0.7, marks=pytest.mark.long)])
def test_latency_matches_the_slotted_md1_queue(simulate, load):
    (point,) = simulate("awgn", SLOTTED | {"traffic.packets_per_s": load / FRAME_S, "drops": 10, "frames": 2500}).points
    expected_s = FRAME_S * (1.5 + load / (2 * (1 - load))) + TAIL_S
    assert point["packets_dropped_dl"] == 0
    assert inside_interval(point, "latency_mean_dl_s", expected_s)
    assert point["latency_mean_dl_s"] == pytest.approx(expected_s, rel=0.04)


@pytest.mark.long
def test_at_light_load_full_duplex_is_quicker_and_latency_is_uniform_over_a_slot(simulate):
    (point,) = simulate(
        "awgn", QUIET_PAIR | SLOTTED | {"traffic.packets_per_s": 50, "drops": 4, "frames": 100_000}
    ).points
    assert point["latency_p50_ul_s"] == pytest.approx(1.5 * FRAME_S + TAIL_S, rel=0.03)
    assert point["latency_p95_ul_s"] == pytest.approx(1.95 * FRAME_S + TAIL_S, rel=0.03)
    assert point["latency_mean_hd_ul_s"] == pytest.approx(2 * (FRAME_S + TAIL_S), rel=0.05)


def test_idle_slots_are_not_computed(simulate):
    (point,) = simulate("awgn", SLOTTED | {"traffic.packets_per_s": 1e-3, "drops": 1, "frames": 10**9}).points
    assert point["simulated_s"] == pytest.approx(1e9 * FRAME_S)
    assert point["adc_samples"] == 64 * point["packets_delivered_dl"] > 0


def test_soft_combining_delivers_what_plain_repeats_cannot(simulate):
    settings = {
        "coding.scheme": "nr-ldpc",
        "waveform.symbols_per_frame": 256,
        "ebn0_db": 1,
        "harq.retries": 2,
        "drops": 1,
        "frames": 60,
    }
    combined, plain = simulate("awgn", settings | {"harq.soft_combining": [True, False]}).points
    assert combined["bler_dl"] == plain["bler_dl"] == 1
    assert plain["delivered_bits_dl"] == 0
    assert plain["retransmissions_dl"] == pytest.approx(2 * plain["blocks_dl"], abs=4)
    assert combined["goodput_dl_bps"] == pytest.approx(1e6, rel=0.06)


def test_a_repeat_waits_for_its_feedback(simulate):
    settings = SLOTTED | {
        "coding.scheme": "nr-ldpc",
        "ebn0_db": 2,
        "traffic.packet_bits": 128,
        "harq.retries": 3,
        "frames": 10**6,
    }
    quick, slow = simulate(
        "awgn", settings | {"traffic.packets_per_s": 3, "harq.feedback_delay_s": [0, 100 * FRAME_S], "drops": 1}
    ).points
    repeats_per_packet = slow["retransmissions_dl"] / slow["packets_delivered_dl"]
    assert repeats_per_packet > 0.5
    assert slow["latency_mean_dl_s"] - quick["latency_mean_dl_s"] == pytest.approx(
        repeats_per_packet * 100 * FRAME_S, rel=0.05
    )


def test_a_long_trace_merges_rows_and_keeps_its_totals(simulate):
    results = simulate(
        "awgn", {"ebn0_db": 10, "waveform.symbols_per_frame": 64, "frames": 300, "drops": 1, "probes.trace_rows": 16}
    )
    assert len(results.details()["trace/time_s"]) <= 16
    assert results.details()["trace/lost_blocks_dl"].sum() == results.points[0]["block_errors_dl"] > 0
    assert results.details()["events/event"][-1] == "log full"
