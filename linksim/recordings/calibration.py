"""`linksim calibrate`: a scenario of the radio that made a recording, checked against that recording."""

import io
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from linksim.api import run
from linksim.arrays import Complex
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.units import from_db, to_db
from linksim.errors import InputError, LinksimWarning
from linksim.formats.file_sets import write_together
from linksim.recordings import alignment as aligning
from linksim.recordings.amplifier_fit import occupied_band
from linksim.recordings.cancellation import Cancellation, score_cancellers
from linksim.recordings.radio_fit import HISTORY_SAMPLES, fit_radio
from linksim.recordings.signals import Signal
from linksim.recordings.twin import twin_tables
from linksim.rf.fitted_amplifier import AmplifierModel
from linksim.scenario.toml_text import toml_value

_FIT_SAMPLES = 40_000
_MOST_TAPS = 64
_AGREEMENT_DB = 1.0
_PROBES = ("k_tx_dac", "k_rx_adc")
_CHECK = {
    "drops": 1,
    "frames": 2,
    "uplink.tx_power_dbm": -150,
    "duplex.compare_half": False,
    "probes.points": list(_PROBES),
    "probes.samples": 60_000,
    "probes.overview": False,
}
_UNKNOWN = (
    "One recording cannot tell the PA above the levels that were sent, or the channel outside their band.",
    "Behind a flat channel it cannot tell the LNA's distortion from the PA's, and blames the PA.",
    "All that no model explains counts as TX noise, though it may be phase noise, drift or the ADC's.",
    "The SI channel is what any analog canceller left.",
    "The ADC has 16 bits and gain control, and the far nodes are copies of this one at 25 dB SNR; set your own.",
)


def _scenario_text(tables: dict[str, dict[str, Any]], remarks: list[str]) -> str:
    lines = [
        "# A twin of one radio, from `linksim calibrate`.",
        *(f"# {each}" for each in remarks),
        "format_version = 1",
    ]
    for table, keys in tables.items():
        lines += [f"\n[{table}]"] * bool(table)
        for key, value in keys.items():
            exact = not isinstance(value, float) or key.endswith("_hz")
            lines.append(f"{key} = {toml_value(value if exact else round(float(value), 4))}")
    return "\n".join(lines) + "\n"


def _longest_stretch(alignment: aligning.Alignment, taps: int, main_lag: int) -> tuple[Complex, Complex]:
    training, _ = alignment.split(main_lag + (HISTORY_SAMPLES - 2) // 2, taps - 1 + HISTORY_SAMPLES)
    inputs, targets = max(training.pairs, key=lambda pair: pair[1].shape[1])
    count = min(targets.shape[1], _FIT_SAMPLES)
    if count < 12 * taps:
        raise InputError(f"the longest unbroken part of the recording has only {count} samples; record more")
    return inputs[0, -(count + taps - 1 + HISTORY_SAMPLES) :], targets[0, -count:]


def _twin_files(
    alignment: aligning.Alignment,
    paths: tuple[Path, Path, Path],
    noise_power: float | None,
    powers_dbm: tuple[float | None, float | None],
    remarks: list[str],
) -> list[bytes]:
    """The contents of the scenario, of its channel and of its PA."""
    rate_hz, taps = alignment.sample_rate_hz, int(np.clip(alignment.count // 100, 12, _MOST_TAPS))
    assert rate_hz is not None
    main_lag = min(LATENCY_SAMPLES, taps // 3)
    sent, received = _longest_stretch(alignment, taps, main_lag)
    fit, powers = fit_radio(sent, received, taps, main_lag, noise_power), (np.mean(np.abs(sent) ** 2), np.var(received))
    tx_db, rx_db = (0.0 if dbm is None else dbm - to_db(power) for dbm, power in zip(powers_dbm, powers))
    tables = twin_tables(fit, sent, rate_hz, (tx_db, rx_db))
    tables[""] = {"title": f"Twin: {paths[0].stem}"} | tables[""]
    tables["si_channel"]["file"], tables["pa"]["file"] = paths[1].name, paths[2].name
    channel = io.BytesIO()
    np.savez(channel, gains=fit.channel * from_db((rx_db - tx_db) / 2), delays_s=(np.arange(taps) - main_lag) / rate_hz)
    backoff_db = float(to_db(fit.peak**2 / powers[0]))
    amplifier = AmplifierModel(
        fit.pa_terms, fit.pa_taps, fit.pa_taps.shape[1] // 2, rate_hz, occupied_band(sent[None]), backoff_db
    )
    return [_scenario_text(tables, remarks).encode(), channel.getvalue(), amplifier.to_json().encode()]


def _simulated_scores(paths: tuple[Path, ...], contents: list[bytes]) -> Cancellation:
    """Of the twin's own recording. It runs in a scratch folder, so that a twin that cannot run leaves no files."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        # With its uplink silenced, what the run says of rates is beside the point.
        warnings.simplefilter("ignore", LinksimWarning)
        for path, content in zip(paths, contents):
            Path(folder, path.name).write_bytes(content)
        try:
            details = run(Path(folder, paths[0].name), _CHECK, workers=1, save=False).details()
        except InputError as error:
            raise InputError(
                f"the recording gives a radio that cannot run: {error}. "
                "Check its scale, or give --tx-power-dbm and --rx-power-dbm"
            ) from error
        sent, received = (Signal(np.asarray(details[f"probes/{name}"], complex), name, None) for name in _PROBES)
        return score_cancellers(aligning.align(sent, received, None), with_curves=False)[0]


def write_twin(
    alignment: aligning.Alignment,
    paths: tuple[Path, Path, Path],
    noise: Complex | None,
    powers_dbm: tuple[float | None, float | None],
) -> dict[str, Any]:
    """`paths` are those of the scenario, its channel and its PA. `powers_dbm` are of what was sent, and received."""
    if alignment.sample_rate_hz is None:
        raise InputError("the recording does not state its sample rate; give --sample-rate-hz")
    noise_power = None if noise is None else float(np.var(noise))
    unknown = [*_UNKNOWN]
    unknown += [
        "Without --noise, TX noise behind a flat channel passes for the floor, so other powers may be predicted badly."
    ] * (noise is None)
    unknown += ["Without both powers in dBm, levels count a sample of amplitude 1 as 0 dBm."] * (None in powers_dbm)
    recorded = score_cancellers(alignment, with_curves=False)[0]
    contents = _twin_files(alignment, paths, noise_power, powers_dbm, unknown)
    models = [
        {"model": real["model"], "recorded_db": real["cancellation_db"], "simulated_db": twin["cancellation_db"]}
        for real, twin in zip(recorded["models"], _simulated_scores(paths, contents)["models"])
    ]
    if (apart_db := max(abs(each["recorded_db"] - each["simulated_db"]) for each in models)) > _AGREEMENT_DB:
        message = (
            f"the twin is up to {apart_db:.1f} dB from the recording, so trust what it predicts no closer than that"
        )
        warnings.warn(message, LinksimWarning, stacklevel=2)
    write_together(dict(reversed(list(zip(paths, contents)))))
    return {
        "models": models,
        "files": list(map(str, paths)),
        "unknown": unknown,
    }
