"""The functions behind `linksim cancel`, `sense`, `fit-pa` and `calibrate`.

Each reads and checks its input before it imports the numerics, which take seconds to load.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from linksim.errors import InputError
from linksim.formats.files import PathName, write_bytes
from linksim.recordings.search_limits import DEFAULT_DELAY_SAMPLES, DEFAULT_DOPPLER, MAX_DELAY_SAMPLES, MAX_DOPPLER
from linksim.recordings.signals import Capture, Signal, SignalReader, Source, check_sample_rate

if TYPE_CHECKING:
    from linksim.recordings.canceller_scores import Cancellation
    from linksim.recordings.fitting.amplifier_fit import AmplifierFit

_MIN_CARRIER_HZ = 1e3


def _sent_and_received(reader: SignalReader, tx: Source, rx: Source) -> tuple[Signal, Signal]:
    sent, received = reader.read_pair(tx, rx, ("tx", "rx"))
    if np.array_equal(sent.samples, received.samples):
        raise InputError(
            f"{sent.name} and {received.name} are the same signal; name what was sent and what was received"
        )
    return sent, received


def cancel(
    capture: Capture,
    tx: Source,
    rx: Source,
    noise: Source | None = None,
    *,
    figure: PathName | None = None,
    sample_rate_hz: float | None = None,
    overwrite: bool = False,
    align: bool = True,
    raw_format: str | None = None,
    interleaved: bool = False,
) -> Cancellation:
    """Train cancellers on the first 90 % of a recording, and score them on the rest.

    `capture` is a file, a mapping of arrays, or None. `tx`, `rx` and `noise` are what was sent, what was received, and
    the receiver alone: each a variable in `capture`, another file, or an array. The DC offset does not count as SI.
    Powers are in dB against a sample of amplitude 1. The result's `findings` say what was done to line the signals up,
    unless `align` is false. `raw_format` names the samples of a bare file, and `interleaved` reads a real vector as I
    and Q in turn.
    """
    check_sample_rate(sample_rate_hz)
    reader = SignalReader(capture, raw_format, interleaved=interleaved)
    noise_samples = None if noise is None else reader.read(noise, "noise").samples
    sent, received = _sent_and_received(reader, tx, rx)
    from linksim.formats.figures import check_figure_path
    from linksim.recordings.alignment import aligner as aligning
    from linksim.recordings.alignment.acquisition import centred
    from linksim.recordings.canceller_scores import power_db, score_cancellers
    from linksim.recordings.figures import save_spectra

    if figure is not None:
        check_figure_path(Path(figure), overwrite=overwrite)
    alignment = aligning.align(sent, received, sample_rate_hz, enabled=align)
    report, signals, _ = score_cancellers(alignment)
    report["findings"] = [*reader.findings, *alignment.findings]
    if noise_samples is not None:
        signals["noise"] = centred(noise_samples)
        noise_db = power_db(signals["noise"])
        report |= {"noise_db": noise_db, "limit_db": report["received_db"] - noise_db}
    if figure is not None:
        save_spectra(Path(figure), signals, alignment.sample_rate_hz)
    return report


def _check_search(carrier_hz: float | None, max_delay_samples: int, max_doppler_hz: float | None) -> None:
    if carrier_hz is not None and not _MIN_CARRIER_HZ <= carrier_hz < np.inf:
        raise InputError(f"--carrier-hz {carrier_hz:g}: give the carrier in Hz, such as 2.4e9")
    if not (isinstance(max_delay_samples, int | np.integer) and 8 <= max_delay_samples <= MAX_DELAY_SAMPLES):
        raise InputError(
            f"--max-delay-samples {max_delay_samples}: give a whole number from 8 to {MAX_DELAY_SAMPLES:,}"
        )
    if max_doppler_hz is not None and not 0 < max_doppler_hz < np.inf:
        raise InputError(f"--max-doppler-hz {max_doppler_hz:g}: give a positive number")


def sense(
    capture: Capture,
    tx: Source,
    rx: Source,
    *,
    sample_rate_hz: float | None = None,
    carrier_hz: float | None = None,
    max_delay_samples: int = DEFAULT_DELAY_SAMPLES,
    max_doppler_hz: float | None = None,
    figure: PathName | None = None,
    overwrite: bool = False,
    align: bool = True,
    raw_format: str | None = None,
    interleaved: bool = False,
) -> dict[str, Any]:
    """Find the moving echoes in a recording, behind the canceller that `cancel` would choose.

    `detections` lists them, strongest first. Each has its `delay_s` after the direct SI, its `doppler_hz`,
    `snr_db` and `range_m`, and with a `carrier_hz` its `speed_m_s`. The search reaches a thousandth of the sample rate
    unless `max_doppler_hz` is given. `searched` holds its limits, and `blind_spots` says in words what it cannot see.
    The other arguments are those of `cancel`.
    """
    check_sample_rate(sample_rate_hz)
    _check_search(carrier_hz, max_delay_samples, max_doppler_hz)
    reader = SignalReader(capture, raw_format, interleaved=interleaved)
    sent, received = _sent_and_received(reader, tx, rx)
    if not np.any(received.samples.imag):
        raise InputError(
            f"{received.name} is real, which shows each echo at both signs of its shift; give I and Q, with "
            "--interleaved or as I_NAME,Q_NAME, or the analytic signals of both"
        )
    if not (rate_hz := sample_rate_hz or max(sent.sample_rate_hz or 0, received.sample_rate_hz or 0)):
        raise InputError("the recording does not state its sample rate, which delays need; give --sample-rate-hz")
    if max_doppler_hz is not None and max_doppler_hz > MAX_DOPPLER * rate_hz:
        raise InputError(f"--max-doppler-hz {max_doppler_hz:g}: the limit is a hundredth of the sample rate")

    from linksim.formats.figures import check_figure_path
    from linksim.recordings.alignment import aligner as aligning
    from linksim.recordings.echo_report import report_of, shown_map
    from linksim.recordings.echo_search import EchoSearch
    from linksim.recordings.figures import save_map

    if figure is not None:
        check_figure_path(Path(figure), overwrite=overwrite)
    max_doppler = DEFAULT_DOPPLER if max_doppler_hz is None else max_doppler_hz / rate_hz
    limits = int(max_delay_samples), max_doppler
    alignment = aligning.align(sent, received, sample_rate_hz, enabled=align, search=limits)
    rate_hz = alignment.sample_rate_hz or rate_hz
    search = EchoSearch(alignment, *limits)
    report = report_of(search, rate_hz, carrier_hz) | {"findings": [*reader.findings, *alignment.findings]}
    if figure is not None:
        save_map(Path(figure), *shown_map(search, rate_hz), report)
    return report


def _input_and_output(reader: SignalReader, input: Source, output: Source) -> tuple[Signal, Signal]:
    signals = reader.read_pair(input, output, ("input", "output"))
    for signal in signals:
        if len(signal.samples) != 1:
            raise InputError(f"{signal.name} holds {len(signal.samples)} chains; an amplifier's signal is one")
    return signals


def fit_pa(
    input: Source,
    output: Source,
    *,
    out: PathName | None = None,
    test: tuple[Source, Source] | None = None,
    sample_rate_hz: float | None = None,
    overwrite: bool = False,
    align: bool = True,
    raw_format: str | None = None,
    interleaved: bool = False,
) -> AmplifierFit:
    """Fit a memory polynomial to an amplifier, and write it to `out` for a scenario's `pa.file`.

    Each signal is an array, a file, or FILE:VARIABLE. Without a `test` pair, the last 10 % is held out as the test.
    The other options are those of `cancel`.
    """
    check_sample_rate(sample_rate_hz)
    reader = SignalReader(None, raw_format, interleaved=interleaved)
    signals = _input_and_output(reader, input, output)
    test_signals = None if test is None else _input_and_output(reader, test[0], test[1])
    if out is not None:
        reader.check_output(Path(out), overwrite=overwrite)
    from linksim.recordings.alignment import aligner as aligning
    from linksim.recordings.fitting.amplifier_fit import fit_amplifier

    alignment = aligning.align(*signals, sample_rate_hz, enabled=align)
    test_alignment = None if test_signals is None else aligning.align(*test_signals, sample_rate_hz, enabled=align)
    report = fit_amplifier(alignment, test_alignment)
    report["findings"] = [*reader.findings, *report["findings"]]
    if out is not None:
        write_bytes(Path(out), report.model.to_json().encode())
    return report


def calibrate(
    capture: Capture,
    tx: Source,
    rx: Source,
    noise: Source | None = None,
    *,
    out: PathName,
    sample_rate_hz: float | None = None,
    tx_power_dbm: float | None = None,
    rx_power_dbm: float | None = None,
    overwrite: bool = False,
    align: bool = True,
    raw_format: str | None = None,
    interleaved: bool = False,
) -> dict[str, Any]:
    """Write the scenario `out` of the one-antenna radio that made a recording, with NAME-si.npz and NAME-pa.json.

    The scenario is then run. `models` holds each canceller's `recorded_db`, its `simulated_db` when the twin sends the
    recorded samples, and its `own_waveform_db`. The powers, of what was sent and of the received SI, set the levels;
    without them a sample of amplitude 1 is 0 dBm. The other arguments are those of `cancel`.
    """
    check_sample_rate(sample_rate_hz)
    path = Path(out)
    powers_dbm = (tx_power_dbm, rx_power_dbm)
    if path.suffix.lower() != ".toml":
        raise InputError(f"--out {path}: a scenario's name ends in .toml")
    if not all(math.isfinite(dbm) and -150 <= dbm <= 100 for dbm in powers_dbm if dbm is not None):
        raise InputError("--tx-power-dbm and --rx-power-dbm must be from -150 to 100")
    paths = (path, path.with_name(f"{path.stem}-si.npz"), path.with_name(f"{path.stem}-pa.json"))
    reader = SignalReader(capture, raw_format, interleaved=interleaved)
    noise_samples = None if noise is None else reader.read(noise, "noise").samples
    sent, received = _sent_and_received(reader, tx, rx)
    if len(sent.samples) > 1 or len(received.samples) > 1:
        raise InputError("calibrate takes one TX and one RX chain; give the signals of one pair")
    for output_path in paths:
        reader.check_output(output_path, overwrite=overwrite)
    from linksim.recordings.alignment import aligner as aligning
    from linksim.recordings.twin.calibration import write_twin

    alignment = aligning.align(sent, received, sample_rate_hz, enabled=align)
    report = write_twin(alignment, paths, None if noise_samples is None else noise_samples[0], powers_dbm)
    return report | {"findings": [*reader.findings, *alignment.findings]} | alignment.report()
