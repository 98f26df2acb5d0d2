"""linksim beside its peers, on one thread and in one go. docs/performance.md describes the workloads."""

import argparse
import json
import subprocess
import time
from functools import partial
from pathlib import Path

from timing import print_table, timed_run

from linksim.formats.words import three_figures

FRAME_SYMBOLS = 4096
W2 = {
    "tx_power_dbm": 20,
    "drops": 4,
    "frames": 100,
    "waveform.symbols_per_frame": FRAME_SYMBOLS,
    "waveform.samples_per_symbol": 4,
    "waveform.span_symbols": 16,
    "pa.model": "rapp",
    "duplex.compare_half": False,
}
LDPC = {"waveform.modulation": "bpsk", "waveform.samples_per_symbol": 1, "ebn0_db": 2.5, "drops": 4, "frames": 250}
LDPC |= {"coding.scheme": "nr-ldpc", "coding.block_bits": 4096, "coding.rate": 0.5}
RADAR = {
    "uplink.enabled": False,
    "si_channel.model": "none",
    "canceller.taps": 0,
    "array.tx_chains": 1,
    "array.rx_chains": 1,
    "array.antennas_per_chain": 1,
    "downlink.antennas": 1,
    "dl_channel.model": "fixed",
    "adc.bits": "none",
    "carrier_hz": 24e9,
    "tx_power_dbm": 20,
    "lna.noise_figure_db": 7,
    "waveform.type": "ofdm",
    "waveform.subcarriers": 1024,
    "waveform.subcarrier_spacing_hz": 90.909e3,
    "waveform.prefix_fraction": 0.125,
    "waveform.samples_per_symbol": 1,
    "waveform.ofdm_symbols": 16,
    "frames": 16,
    "drops": 8,
    "targets": [{"range_m": 50, "speed_m_s": 20, "rcs_dbsm": 10}],
    "sensing.max_range_m": 1640,
    "sensing.filter": "reciprocal",
    "probes.overview": False,
}
PAIRS = 5
"""Where the machine's drift matters, the median pair of so many counts."""


def peer(python, script, workload):
    output = subprocess.run(
        [python, Path(__file__).parent / "peers" / script, workload], capture_output=True, text=True
    )
    if output.returncode:
        raise SystemExit(f"{script} {workload} failed:\n{output.stderr[-2000:]}")
    return json.loads(output.stdout.splitlines()[-1])


def symbols_per_s(scenario, overrides, drops_times_frames):
    seconds, point = timed_run(scenario, overrides)
    return {"rate": drops_times_frames * FRAME_SYMBOLS / seconds, "ber": point["ber_dl"]}


def our_w1():
    return symbols_per_s("speed-siso", {"drops": 8, "frames": 500}, 4000)


def our_radar():
    """In place of a BER it gives the share of the maps that miss the target."""
    seconds, point = timed_run("paper", RADAR)
    return {"rate": RADAR["drops"] / seconds, "ber": 1 - point["detection_ratio"]}


def decoder_alone(decoder, *, stop_early=True):
    import numpy as np

    from linksim.coding.transport import TransportCode

    code = TransportCode(4096, 8192, 1)
    generator = np.random.default_rng(1)
    variance = 10**-0.25
    payloads = generator.integers(0, 2, (200, 4096), np.uint8)
    received = [
        2 / variance * (1 - 2.0 * code.encode(bits) + np.sqrt(variance) * generator.normal(size=8192))
        for bits in payloads
    ]
    code.decode(code.soft_bits(received[0]), 1, decoder=decoder)
    began = time.perf_counter()
    decoded = [code.decode(code.soft_bits(word), 20, stop_early=stop_early, decoder=decoder)[0] for word in received]
    return {"rate": payloads.size / (time.perf_counter() - began), "ber": np.mean(payloads != decoded)}


def viterbi_alone(decode, blocks):
    """Blocks of 4096 bits in 802.11's code, at an Eb/N0 of 3 dB."""
    import numpy as np

    from linksim.blocks import Convolutional

    generator = np.random.default_rng(1)
    variance = 10**-0.3
    payloads = generator.integers(0, 2, (blocks, 4096), np.uint8)
    signs = 1 - 2.0 * Convolutional()(payloads)
    received = 2 / variance * (signs + np.sqrt(variance) * generator.normal(size=signs.shape))
    decode(received[0, :200])
    began = time.perf_counter()
    decoded = [decode(word)[:4096] for word in received]
    return {"rate": payloads.size / (time.perf_counter() - began), "ber": np.mean(payloads != decoded)}


def our_viterbi():
    from linksim.blocks import Convolutional

    return viterbi_alone(Convolutional().decode, 1000)


def commpys_viterbi():
    import numpy as np
    from commpy.channelcoding import Trellis, viterbi_decode

    trellis = Trellis(np.array([6]), np.array([[0o133, 0o171]]), polynomial_format="LSB")
    return viterbi_alone(lambda soft_bits: viterbi_decode(-soft_bits, trellis, decoding_type="soft"), 3)


def median_pair(ours, theirs):
    pairs = [(ours(), theirs()) for _ in range(PAIRS)]
    return sorted(pairs, key=lambda pair: pair[0]["rate"] / pair[1]["rate"])[PAIRS // 2]


def compared(pythons):
    """Each comparison's workload, our figures, the peer's name and its figures."""
    if pythons.gnuradio:
        for name, workload in (("GNU Radio", "w1"), ("GNU Radio with pooled noise", "w1-pooled")):
            ours, theirs = median_pair(our_w1, partial(peer, pythons.gnuradio, "gnuradio_workloads.py", workload))
            yield "W1, symbols/s", ours, name, theirs
        ours, theirs = median_pair(our_viterbi, partial(peer, pythons.gnuradio, "gnuradio_workloads.py", "viterbi"))
        yield "Viterbi decoder, bit/s", ours, "GNU Radio", theirs
    yield "Viterbi decoder, bit/s", our_viterbi(), "CommPy", commpys_viterbi()
    w1 = our_w1() if pythons.sionna or pythons.hermes else None
    if pythons.sionna:
        for name, workload in (("Sionna", "w1"), ("Sionna with a plain slicer", "w1-slicer")):
            yield "W1, symbols/s", w1, name, peer(pythons.sionna, "sionna_workloads.py", workload)
        theirs = "Sionna's decoder", peer(pythons.sionna, "sionna_workloads.py", "ldpc")
        yield "LDPC, whole run, bit/s", symbols_per_s("awgn", LDPC, 1000), *theirs
        yield "LDPC, exact decoder, bit/s", decoder_alone("exact"), *theirs
        yield "LDPC, exact decoder at 20 iterations, bit/s", decoder_alone("exact", stop_early=False), *theirs
    if pythons.hermes:
        yield "W1, symbols/s", w1, "HermesPy", peer(pythons.hermes, "hermes_workloads.py", "w1")
        w2 = symbols_per_s("saturation", W2, 400)
        yield "W2, symbols/s", w2, "HermesPy", peer(pythons.hermes, "hermes_workloads.py", "w2")
        for name, workload in (("HermesPy with CFAR", "radar"), ("HermesPy with the highest peak", "radar-peak")):
            yield "OFDM radar, maps/s", our_radar(), name, peer(pythons.hermes, "hermes_workloads.py", workload)
    min_sum, exact = median_pair(partial(decoder_alone, "min-sum"), partial(decoder_alone, "exact"))
    yield "LDPC, min-sum decoder, bit/s", min_sum, "Our exact decoder", exact


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for option, name in (("gnuradio", "GNU Radio"), ("sionna", "Sionna"), ("hermes", "HermesPy")):
        parser.add_argument(f"--{option}", help=f"a Python that has {name}")
    comparisons = compared(parser.parse_args())
    rows = [
        (
            work,
            three_figures(ours["rate"]),
            name,
            three_figures(theirs["rate"]),
            f"{ours['rate'] / theirs['rate']:.1f}",
            f"{ours['ber']:.2g}",
            f"{theirs['ber']:.2g}",
        )
        for work, ours, name, theirs in comparisons
    ]
    print_table(("Workload", "linksim", "Peer", "Its speed", "Ratio", "Our BER", "Its BER"), rows)


if __name__ == "__main__":
    main()
