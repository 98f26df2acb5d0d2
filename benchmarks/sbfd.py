"""What sub-band full duplex gains over TDD at the macro site of `sbfd`: the uplink's coverage, and its latency."""

import numpy as np
from timing import linksim, print_table

TDD = {"duplex.pattern": "DDDSU"}
SBFD = {"duplex.pattern": "XXXXU", "uplink.repetitions": 5}
"""All five UL slots of the pattern carry the same block."""
SCHEMES = {
    "TDD": TDD | {"ul_channel.path_loss_db": [127, 129, 131]},
    "SBFD": SBFD | {"ul_channel.path_loss_db": [133, 135, 137]},
    "SBFD with 3GPP's median clutter": SBFD
    | {"si_channel.clutter_loss_db": 100.7, "ul_channel.path_loss_db": [127, 130, 133, 136]},
}
COVERAGE = {
    # 3GPP's user at the cell's edge: 1 Mbit/s on 30 resource blocks, at full power, over TDL-C at 3 km/h.
    "propagation.model": "none",
    "dl_channel.path_loss_db": 110,
    "ul_channel.model": "tdl-c",
    "ul_channel.doppler_hz": 11.1,
    "uplink.p0_dbm": "none",
    "uplink.subcarriers": 360,
    "waveform.modulation": "qpsk",
    "coding.rate": 0.3,
    "coding.block_bits": 2500,
    "frames": 5,
    "drops": 100,
    "duplex.compare_half": False,
}
TARGET_BLER = 0.1
LATENCY = {
    "traffic.model": "poisson",
    "traffic.packets_per_s": 500,
    "traffic.packet_bits": 4000,
    "harq.retries": 3,
    "harq.feedback_delay_s": 1e-3,
    "frames": 200,
    "drops": 10,
    "duplex.compare_half": False,
}


def loss_at_target_db(losses_db, errors):
    """Where the BLER crosses its target, by straight lines through its logarithm. Columns of `errors` are drops."""
    blers = np.maximum.accumulate(np.maximum(errors.mean(axis=1), 0.5 / errors.shape[1]))
    return np.interp(np.log(TARGET_BLER), np.log(blers), losses_db, left=np.nan, right=np.nan)


def coverage():
    curves = {}
    rows = []
    drops = np.arange(COVERAGE["drops"])
    resamples = np.random.default_rng(0).choice(drops, (2000, len(drops)))

    def loss_db(name, chosen):
        losses_db, errors = curves[name]
        return loss_at_target_db(losses_db, errors[:, chosen])

    for name, keys in SCHEMES.items():
        results = linksim.run("sbfd", COVERAGE | keys, save=False)
        losses_db = keys["ul_channel.path_loss_db"]
        curves[name] = losses_db, results.drops["bler_ul"]
        gains_db = [loss_db(name, chosen) - loss_db("TDD", chosen) for chosen in (drops, *resamples)]
        low_db, high_db = np.nanpercentile(gains_db[1:], [2.5, 97.5])
        blers = ", ".join(f"{bler:.2f} at {loss}" for bler, loss in zip(results.summary["bler_ul"], losses_db))
        rise_db = results.summary["ul_noise_rise_db"].mean()
        gain = f"{gains_db[0]:.1f} ({low_db:.1f} to {high_db:.1f})"
        rows.append((name, blers, f"{rise_db:.1f}", f"{loss_db(name, drops):.1f}", gain))
    print_table(("Scheme", "BLER at each loss", "Noise rise, dB", "Loss at a BLER of 10 %, dB", "Gain, dB"), rows)


def latency():
    names = [f"latency_{statistic}_{way}_s" for way in ("ul", "dl") for statistic in ("mean", "p50", "p95")]
    points = linksim.run("sbfd", LATENCY, save=False).points
    rows = [(point["duplex.pattern"], *(f"{1e3 * point[name]:.2f}" for name in names)) for point in points]
    print_table(("Pattern", "UL mean, ms", "Median", "95 %", "DL mean, ms", "Median", "95 %"), rows)


if __name__ == "__main__":
    coverage()
    latency()
