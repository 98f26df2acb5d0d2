"""linksim beside Sionna and HermesPy, on one thread and in one go. docs/performance.md describes the workloads."""

import argparse
import json
import subprocess
import time
from pathlib import Path

from timing import print_table, timed_run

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


def decoder_alone(*, stop_early):
    import numpy as np

    from linksim.coding.transport import TransportCode

    code, generator, variance = TransportCode(4096, 8192, 1), np.random.default_rng(1), 10**-0.25
    payloads = generator.integers(0, 2, (200, 4096), np.uint8)
    heard = [1 - 2.0 * code.encode(bits) + np.sqrt(variance) * generator.normal(size=8192) for bits in payloads]
    code.decode(code.soft_bits(heard[0]), 1)
    began = time.perf_counter()
    decoded = [code.decode(code.soft_bits(2 * each / variance), 20, stop_early=stop_early)[0] for each in heard]
    return {"rate": payloads.size / (time.perf_counter() - began), "ber": np.mean(payloads != decoded)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna", required=True, help="the Python of an environment with Sionna")
    parser.add_argument("--hermes", required=True, help="the Python of an environment with HermesPy")
    pythons = parser.parse_args()
    w1 = symbols_per_s("speed-siso", {"drops": 8, "frames": 500}, 4000)
    sionna_ldpc = peer(pythons.sionna, "sionna_workloads.py", "ldpc")
    comparisons = [
        ("W1, symbols/s", w1, "Sionna", peer(pythons.sionna, "sionna_workloads.py", "w1")),
        ("W1, symbols/s", w1, "Sionna with a plain slicer", peer(pythons.sionna, "sionna_workloads.py", "w1-slicer")),
        ("W1, symbols/s", w1, "HermesPy", peer(pythons.hermes, "hermes_workloads.py", "w1")),
        (
            "W2, symbols/s",
            symbols_per_s("saturation", W2, 400),
            "HermesPy",
            peer(pythons.hermes, "hermes_workloads.py", "w2"),
        ),
        ("LDPC, whole run, bit/s", symbols_per_s("awgn", LDPC, 1000), "Sionna's decoder", sionna_ldpc),
        ("LDPC, decoder, bit/s", decoder_alone(stop_early=True), "Sionna's decoder", sionna_ldpc),
        ("LDPC, decoder at 20 iterations, bit/s", decoder_alone(stop_early=False), "Sionna's decoder", sionna_ldpc),
    ]
    rows = [
        (
            work,
            f"{ours['rate']:,.0f}",
            name,
            f"{theirs['rate']:,.0f}",
            f"{ours['rate'] / theirs['rate']:.1f}",
            f"{ours['ber']:.2g}",
            f"{theirs['ber']:.2g}",
        )
        for work, ours, name, theirs in comparisons
    ]
    print_table(("Workload", "linksim", "Peer", "Its speed", "Ratio", "Our BER", "Its BER"), rows)


if __name__ == "__main__":
    main()
