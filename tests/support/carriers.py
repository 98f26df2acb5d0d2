"""The OFDM carriers and the arrays of real radios, as changes to a scenario."""


def carrier(subcarriers, spacing_hz, prefix_fraction=144 / 2048):
    """With frames of 12 data symbols."""
    return {
        "waveform.type": "ofdm",
        "waveform.subcarriers": subcarriers,
        "waveform.subcarrier_spacing_hz": spacing_hz,
        "waveform.prefix_fraction": prefix_fraction,
        "waveform.symbols_per_frame": 12 * subcarriers,
    }


def chains(count):
    """So many at both ends of both links, each at node k with 4 antennas."""
    keys = ("array.tx_chains", "array.rx_chains", "downlink.antennas", "uplink.antennas")
    return dict.fromkeys(keys, count) | {"array.antennas_per_chain": 4}


NR_100_MHZ = carrier(273 * 12, 30e3)
SUB_BANDS = {"duplex.mode": "sub-band", "duplex.ul_subcarriers": 55 * 12, "duplex.guard_subcarriers": 5 * 12}
CARRIERS = {
    "NR, 273 blocks at 30 kHz": NR_100_MHZ,
    "NR, 132 blocks at 120 kHz": carrier(132 * 12, 120e3),
    "NR, 264 blocks at 120 kHz": carrier(264 * 12, 120e3),
    "LTE, 20 MHz": carrier(1200, 15e3),
} | {
    f"802.11ax, {subcarriers} subcarriers, {prefix_us} us": carrier(subcarriers, 78125, prefix_us / 12.8)
    for subcarriers in (996, 1992)
    for prefix_us in (0.8, 1.6, 3.2)
}
REAL_SIZES = CARRIERS | {"Sub-band FD, 273 blocks": NR_100_MHZ | SUB_BANDS, "8 by 8 chains": chains(8)}
