"""With packet traffic, a frame beside which the other direction is idle must not count as one of full duplex."""

import numpy as np
import pytest
from support.cells import PLAIN_CELL, users_each_way
from support.studies import FIXED_PAIR

GAIN = "measured_fd_gain_same_traffic"
DEAF = FIXED_PAIR | {"ebn0_db": 14, "si_channel.path_loss_db": 10, "drops": 2, "waveform.symbols_per_frame": 256}
FRAMES_PER_S = 1e6 / 256


def packets(per_s, frames):
    return {"traffic.model": "poisson", "traffic.packets_per_s": per_s, "traffic.packet_bits": 100, "frames": frames}


@pytest.mark.parametrize("timetable", [{}, {"duplex.pattern": "FFU"}], ids=["link", "pattern"])
def test_a_deaf_radio_gains_what_it_does_with_full_buffers(simulate, timetable):
    keys = DEAF | timetable | packets(0.5 * FRAMES_PER_S, 30) | {"traffic.model": ["full-buffer", "poisson"]}
    full, light = simulate("awgn", keys).points
    assert light["measured_rate_ul_bps_hz"] > full["measured_rate_ul_bps_hz"] + 1
    for name in (GAIN, "predicted_fd_gain_same_traffic", "measured_fd_gain_best", "measured_fd_gain"):
        assert light.get(name) == pytest.approx(full.get(name), abs=0.02)
    assert light["measured_link_lost_ul"] == full["measured_link_lost_ul"] == (not timetable)


def test_without_frames_both_ways_only_the_prediction_is_left(simulate):
    results = simulate("awgn", DEAF | packets(0.02 * FRAMES_PER_S, 100))
    (point,) = results.points
    assert point["measured_rate_ul_bps_hz"] > 5
    assert [point[name] for name in (GAIN, "measured_fd_gain_best", "measured_fd_gain")] == [None] * 3
    assert point["predicted_fd_gain_same_traffic"] == pytest.approx(1)


def test_a_cell_has_no_gain_from_the_few_drops_that_were_measured(simulate):
    keys = PLAIN_CELL | users_each_way(1) | packets(8000, 6) | {"drops": 8, "cell.radius_m": 40}
    results = simulate("paper", keys | {"traffic.model": ["full-buffer", "poisson"]})
    full, light = results.points
    assert 0 < np.isnan(results.drops["measured_cell_gain"][1]).sum() < 8
    assert light["measured_cell_gain"] is None
    assert light["predicted_cell_gain"] == pytest.approx(full["predicted_cell_gain"])


def test_a_cells_pairs_count_only_with_both_users_sending(simulate):
    keys = PLAIN_CELL | users_each_way(1) | packets(8000, 30) | {"drops": 1, "cell.scheduler": "round-robin"}
    keys |= {"si_channel.model": "flat", "si_channel.path_loss_db": 60, "design.si_limit_dbm": 0, "cell.radius_m": 40}
    full, light = simulate("paper", keys | {"traffic.model": ["full-buffer", "poisson"]}).points
    assert light["measured_rate_ul_bps_hz"] > full["measured_rate_ul_bps_hz"] + 1
    for name in ("measured_cell_gain", "predicted_cell_gain"):
        assert light[name] == pytest.approx(full[name], rel=0.1)
