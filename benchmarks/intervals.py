"""How often the 95 % interval of the BER holds the exact BER, over many seeds."""

import tempfile
from pathlib import Path

from timing import linksim, print_table

SEEDS = 500
SHORT_FRAMES = {"waveform.modulation": "qpsk", "waveform.symbols_per_frame": 512, "frames": 1, "probes.overview": False}


def coverage(model, ebn0_db, drops):
    settings = SHORT_FRAMES | {"dl_channel.model": model, "ebn0_db": ebn0_db, "drops": drops, "seed": range(SEEDS)}
    with tempfile.TemporaryDirectory() as folder:
        summary = linksim.run("awgn", settings, out=Path(folder) / "run.h5", figure=False).summary
    exact = summary["exact_ber_dl"]
    return f"{100 * ((summary['ber_dl_ci_low'] <= exact) & (exact <= summary['ber_dl_ci_high'])).mean():.1f} %"


if __name__ == "__main__":
    cases = (("fixed", 6, 3), ("fixed", 6, 30), ("rayleigh", 10, 10), ("rayleigh", 10, 100), ("rayleigh", 20, 100))
    print_table(("Channel", "Eb/N0, dB", "Drops", "Covered"), ((*case, coverage(*case)) for case in cases))
