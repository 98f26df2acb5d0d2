"""What a digital canceller is predicted to leave of a PA's distortion, against the real chains."""

import numpy as np
import pytest
from support import generated

import linksim
from linksim.dsp.polynomial_basis import BasisTerm
from linksim.rf.fitted_amplifier import AmplifierModel

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
LINK = generated.BASE | generated.OFDM | generated.FEATURES["radio"]["1 by 1"]
LINK |= {
    "drops": 1,
    "tx_power_dbm": 25,
    "duplex.compare_half": False,
    "design.si_limit_dbm": 300,
    "canceller.taps": 0,
    "array.antennas_per_chain": 1,
    "si_channel.path_loss_db": 60,
    "dac.papr_limit_db": 8,
    "adc.bits": "none",
    "pa.backoff_db": 9,
    "digital_canceller.order": 3,
    "digital_canceller.training_symbols": 4096,
}


def noise_rises_db(keys):
    """In a run, and by formula."""
    points = (command("paper", keys, workers=1, save=False).points[0] for command in (linksim.run, linksim.rates))
    return [point["ul_noise_rise_db"] for point in points]


@pytest.mark.parametrize(
    ("term", "cure"),
    [
        (BasisTerm(1), {"digital_canceller.even_orders": True}),
        (BasisTerm(2, 0, 1), {"digital_canceller.cross_lags": 1}),
    ],
)
def test_a_canceller_removes_a_pas_term_only_if_it_has_that_term(term, cure, tmp_path):
    path = tmp_path / "pa.json"
    path.write_text(AmplifierModel((BasisTerm(), term), np.array([[1], [-0.3 + 0j]]), 0).to_json())
    keys = LINK | {"pa.file": str(path), "digital_canceller.model": "polynomial"}
    measured_db, predicted_db = noise_rises_db(keys)
    assert measured_db > 10
    assert predicted_db == pytest.approx(measured_db, abs=2)
    assert noise_rises_db(keys | cure) == pytest.approx([0, 0], abs=0.5)


@pytest.mark.parametrize("changes", [{}, {"si_channel.model": "delayed"}, {"lna.iip3_dbm": -20}])
def test_behind_one_strong_path_a_wiener_cancellers_curve_follows_the_pa(changes):
    keys = LINK | {"pa.model": "rapp", "pa.backoff_db": 4} | changes
    without_curve_db, _ = noise_rises_db(keys | {"digital_canceller.model": "linear"})
    measured_db, predicted_db = noise_rises_db(keys | {"digital_canceller.model": "wiener"})
    assert measured_db < without_curve_db - 10
    assert predicted_db == pytest.approx(measured_db, abs=2)
