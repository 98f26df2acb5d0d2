"""What sub-band full duplex gains over TDD at the macro site of `sbfd`: the uplink's coverage, and its latency."""

import numpy as np
from timing import linksim, print_table

PATTERNS = {"DDDSU": 1, "XXXXU": 5}
"""Each with the UL slots in its five, all of which carry the same block."""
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
    "drops": 150,
    "duplex.compare_half": False,
}
LOSSES_DB = {"DDDSU": [127.5, 129, 130.5], "XXXXU": [133.5, 135, 136.5]}
TARGET_BLER = 0.1
LATENCY = {
    "traffic.model": "poisson",
    "traffic.packets_per_s": 500,
    "traffic.packet_bits": 4000,
    "harq.retries": 3,
    "harq.feedback_delay_s": 1e-3,
    "frames": 200,
    "drops": 20,
    "duplex.compare_half": False,
}


def loss_at_target_db(losses_db, errors):
    """Where the BLER crosses its target, by straight lines through its logarithm. Columns of `errors` are drops."""
    blers = np.maximum.accumulate(np.maximum(errors.mean(axis=1), 0.5 / errors.shape[1]))
    return np.interp(np.log(TARGET_BLER), np.log(blers), losses_db, left=np.nan, right=np.nan)


def coverage():
    errors = {}
    rows = []
    for pattern, repetitions in PATTERNS.items():
        losses_db = LOSSES_DB[pattern]
        keys = {"duplex.pattern": pattern, "uplink.repetitions": repetitions, "ul_channel.path_loss_db": losses_db}
        results = linksim.run("sbfd", COVERAGE | keys, save=False)
        errors[pattern] = results.drops["bler_ul"]
        blers = ", ".join(f"{bler:.2f} at {loss}" for bler, loss in zip(results.summary["bler_ul"], losses_db))
        rise_db = results.summary["ul_noise_rise_db"].mean()
        rows.append((pattern, blers, f"{loss_at_target_db(losses_db, errors[pattern]):.1f}", f"{rise_db:.1f}"))
    print_table(("Pattern", "BLER at each loss in dB", "Loss at a BLER of 10 %, dB", "Noise rise, dB"), rows)

    def gain_db(drops):
        in_tdd, in_sbfd = (loss_at_target_db(LOSSES_DB[name], errors[name][:, drops]) for name in PATTERNS)
        return in_sbfd - in_tdd

    count = COVERAGE["drops"]
    resampled = [gain_db(drops) for drops in np.random.default_rng(0).integers(count, size=(2000, count))]
    low, high = np.nanpercentile(resampled, [2.5, 97.5])
    print(f"Coverage gain: {gain_db(np.arange(count)):.2f} dB ({low:.2f} to {high:.2f}, by the bootstrap)\n")


def latency():
    names = [f"latency_{statistic}_{way}_s" for way in ("ul", "dl") for statistic in ("mean", "p50", "p95")]
    points = linksim.run("sbfd", LATENCY, save=False).points
    rows = [(point["duplex.pattern"], *(f"{1e3 * point[name]:.2f}" for name in names)) for point in points]
    print_table(("Pattern", "UL mean, ms", "Median", "95 %", "DL mean, ms", "Median", "95 %"), rows)


if __name__ == "__main__":
    coverage()
    latency()
