"""The causes of loss that a noise budget tells apart."""

import numpy as np

from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.terms import NoiseBudget
from linksim.rf.receive_chain import RX_CAUSES
from linksim.rf.transmit_errors import TX_CAUSES

CAUSES = {
    "thermal_noise": "thermal noise",
    "outside_interference": "interferers from outside",
    "neighbour_base_stations": "other cells' base stations",
    "neighbour_users": "other cells' users",
    "residual_si": "residual SI",
    "clutter": "echoes from the surroundings",
    "target_echoes": "the targets' echoes",
    **RX_CAUSES,
    **TX_CAUSES,
    "tap_noise": "the taps' noise",
    "coupler_loss": "the loss in the taps' couplers",
    "calibration_error": "the phase shifters' errors",
    "phase_noise": "phase noise",
    "clock_offset": "the sample clocks' offset",
    "canceller_training": "canceller training noise",
    "ageing": "ageing",
    "inter_node_interference": "inter-node interference",
    "estimation": "channel estimation",
    "echoes_beyond_prefix": "echoes beyond the prefix",
    "intersymbol_interference": "inter-symbol interference",
}
"""Every cause of loss, with its name in a sentence."""


SENSING_CAUSES = {
    cause: CAUSES[cause]
    for cause in (
        *("thermal_noise", "outside_interference", "neighbour_base_stations", "neighbour_users"),
        *("residual_si", "clutter"),
        *(*RX_CAUSES, *TX_CAUSES, "tap_noise", "phase_noise"),
    )
} | {
    "uplink": "the uplink",
    "target_echoes": "what strong echoes spread",
    "digital_canceller": "the digital canceller",
    "static_filter": "the removal of static clutter",
    "echoes_beyond_prefix": "its delay beyond the prefix",
}
"""The same for a radar's echo."""


def active_causes(receiver_model: WhiteNoiseReceiverModel, budget: NoiseBudget) -> list[str]:
    """The causes that this link has, but for ageing, the couplers and the shifters, which need their own budgets."""
    link = receiver_model.link
    modem = receiver_model.link.modem
    found = {term.cause for term in budget.terms if np.count_nonzero(term.covariance)}
    for term in budget.terms:
        found |= {cause for cause, rest in term.without.items() if not np.array_equal(rest, term.covariance)}
    found.add("thermal_noise")
    for cause, active in (
        ("canceller_training", budget.training.of_noise),
        ("estimation", modem.estimates),
        ("phase_noise", link.has_phase_noise),
        ("intersymbol_interference", modem.pulse_isi or receiver_model.equaliser_taps),
    ):
        if active:
            found.add(cause)
    return [cause for cause in CAUSES if cause in found and cause != "ageing"]
