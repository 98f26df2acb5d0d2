"""A cell whose slot pattern leaves one direction out."""

import numpy as np
import pytest
from support.cells import PLAIN_CELL

import linksim
from linksim.cell.schedulers import SlotChoice, time_shares


@pytest.mark.parametrize("scheduler", ["proportional-fair", "round-robin"])
@pytest.mark.parametrize(("pattern", "served", "idle"), [("D", "dl", "ul"), ("U", "ul", "dl"), ("DS", "dl", "ul")])
def test_the_other_direction_gets_nothing(simulate, scheduler, pattern, served, idle):
    keys = {"cell.dl_users": 2, "cell.ul_users": 3, "cell.scheduler": scheduler, "duplex.pattern": pattern, "drops": 1}
    (point,) = simulate("paper", PLAIN_CELL | keys | {"waveform.type": "ofdm"}, command=linksim.rates).points
    assert point[f"predicted_rate_{served}_bps_hz"] > 0
    assert point[f"predicted_rate_{idle}_bps_hz"] == 0
    assert point["predicted_cell_gain"] == 0


@pytest.mark.parametrize("scheduler", ["proportional-fair", "round-robin"])
def test_the_uplink_users_keep_their_own_weights(scheduler):
    choices = [SlotChoice(None, user, 0.0, 1.0, "U") for user in range(2)]
    shares = time_shares(scheduler, choices, np.array([1.0, 0.25, 0.75]), "U")
    assert shares == pytest.approx([0.25, 0.75])
