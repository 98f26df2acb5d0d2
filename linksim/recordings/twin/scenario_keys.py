"""The scenario keys of a fitted radio, with a waveform like the recorded one."""

from typing import Any, NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.settings import DigitalCancellerSettings
from linksim.cancellation.wiener_models import WienerModel
from linksim.dsp.pulse import raised_cosine_spectrum
from linksim.dsp.units import to_db
from linksim.modem.ofdm import MAX_OCCUPANCY, fft_size
from linksim.modem.settings import WaveformSettings
from linksim.recordings.fitting.radio_model import PA_DELAY_SAMPLES, FrontEnd
from linksim.recordings.fitting.residual_noise import BINS, psd
from linksim.recordings.twin.fit import TwinFit, active_mask

FRAME_SAMPLES = 32768
_GAUSSIAN_KURTOSIS = 1.75  # E|x|^4 / (E|x|^2)^2 from which a waveform counts as OFDM
_KURTOSES = {"qpsk": 1.2, "16qam": 1.45, "64qam": 1.5}
_SYMBOL_RATE_TOLERANCE = 0.15  # a single carrier's bandwidth is this near to a whole fraction of the sample rate
_TRAINING_SYMBOLS = 16384
_LINK_SNR_DB = 25.0
_MIN_LEAKAGE_DBC = -55.0


class Levels(NamedTuple):
    """The powers of what was sent, and of the received SI."""

    sent_dbm: float
    received_dbm: float


def _roll_off(spectrum: Real, per_symbol: int) -> float:
    """The roll-off of the raised cosine that best fits `spectrum`."""
    frequencies = np.fft.fftfreq(BINS) * per_symbol
    roll_offs = np.arange(10, 101) / 100
    spectra = [per_symbol * raised_cosine_spectrum(frequencies, roll_off) for roll_off in roll_offs]
    # The estimate's window smooths the edges, so the candidates are smoothed alike.
    blur = np.fft.fft(psd(np.ones(BINS, complex)) / BINS)
    shapes = np.sqrt(np.abs(np.fft.ifft(np.fft.fft(spectra) * blur)))
    return float(roll_offs[np.argmin(np.sum((shapes - np.sqrt(spectrum / spectrum.mean())) ** 2, axis=1))])


def waveform_like(sent: Complex, sample_rate_hz: float) -> tuple[dict[str, Any], float]:
    """The `waveform` keys with the bandwidth and the peaks of `sent` at its sample rate, and their oversampling."""
    sent = sent[active_mask(sent)]
    spectrum = psd(sent - sent.mean())
    occupancy = float(spectrum.mean() / np.quantile(spectrum[spectrum > spectrum.mean() / 2], 0.55))
    kurtosis = np.mean(np.abs(sent) ** 4) / np.mean(np.abs(sent) ** 2) ** 2
    per_symbol = round(1 / occupancy)
    if kurtosis < _GAUSSIAN_KURTOSIS and per_symbol <= 64 and abs(per_symbol * occupancy - 1) < _SYMBOL_RATE_TOLERANCE:
        return {
            "modulation": min(_KURTOSES, key=lambda name: abs(_KURTOSES[name] - kurtosis)),
            "symbol_rate_hz": sample_rate_hz / per_symbol,
            "samples_per_symbol": per_symbol,
            "roll_off": _roll_off(spectrum, per_symbol),
            "symbols_per_frame": FRAME_SAMPLES // per_symbol,
        }, per_symbol
    per_symbol = int(np.clip(MAX_OCCUPANCY / occupancy, 1, 64))
    subcarriers = max(12, int(min(occupancy * per_symbol, MAX_OCCUPANCY) * 256))
    keys: dict[str, Any] = {"type": "ofdm", "subcarriers": subcarriers, "samples_per_symbol": per_symbol}
    size = fft_size(WaveformSettings(**keys))
    more = {
        "subcarrier_spacing_hz": sample_rate_hz / size,
        "symbols_per_frame": max(1, FRAME_SAMPLES // size) * subcarriers,
    }
    return keys | more, size / subcarriers


def _mixer_keys(front_end: FrontEnd) -> dict[str, float]:
    imbalance = (1 - front_end.image_gain) / (1 + front_end.image_gain)
    leakage_dbc = 2 * to_db(abs(front_end.leakage) + 1e-30)
    keys = {"iq_gain_db": 2 * to_db(abs(imbalance)), "iq_phase_deg": np.degrees(np.angle(imbalance))}
    return keys | {"lo_leakage_dbc": min(leakage_dbc, 0.0)} if leakage_dbc > _MIN_LEAKAGE_DBC else keys


def _lna_keys(front_end: FrontEnd, received_dbm: float) -> dict[str, float]:
    keys = {"iip3_dbm": received_dbm - to_db(front_end.compression)} if front_end.compression else {}
    if front_end.saturation is not None:
        keys["saturation_dbm"] = received_dbm + 2 * to_db(front_end.saturation)
    return keys if front_end.smoothness is None else keys | {"smoothness": front_end.smoothness}


def _adc_keys(front_end: FrontEnd, received_dbm: float) -> dict[str, Any]:
    if front_end.rail is None:
        return {"bits": 16, "full_scale_dbm": 0, "agc": True, "agc_min_gain_db": -120, "agc_max_gain_db": 120}
    return {"bits": 16, "full_scale_dbm": received_dbm + 2 * to_db(front_end.rail)}


def _canceller_keys(fit: TwinFit) -> dict[str, Any]:
    """A canceller that is at least as rich as the recording's best."""
    saturates = fit.front_end.saturation is not None or fit.front_end.rail is not None
    best = fit.best_canceller.structure
    has_curve = isinstance(fit.best_canceller, WienerModel)
    if has_curve and best.order == 1 and fit.amplifier.curve is not None:
        return {"model": "wiener", "training_symbols": _TRAINING_SYMBOLS}
    keys = {
        "model": "hammerstein-wiener" if saturates or has_curve else "polynomial",
        "order": max(best.order, DigitalCancellerSettings().order),
        "even_orders": any(term.envelope_power % 2 for term in fit.amplifier.terms),
        "training_symbols": _TRAINING_SYMBOLS,
    }
    if best.order == 1 or not best.cross_lags:
        return keys
    # So many terms would train slowly and noisily over all of the channel's taps.
    echo_samples = max(best.other_lags[-1] - fit.canceller_main_lag, PA_DELAY_SAMPLES)
    return keys | {
        "cross_lags": best.cross_lags,
        "memory_samples": fit.main_lag + fit.amplifier.delay_samples + echo_samples + 1,
        "linear_memory_samples": len(fit.channel) + fit.amplifier.memory_samples,
    }


def twin_tables(fit: TwinFit, levels: Levels, sample_rate_hz: float) -> dict[str, dict[str, Any]]:
    """Tables of a scenario, where "" is the top level."""
    waveform, oversampling = waveform_like(fit.sent, sample_rate_hz)
    noises = fit.noises
    floor_dbm = levels.received_dbm + to_db(max(noises.floor, 1e-30) / oversampling)
    path_loss_db = round(float(np.clip(levels.sent_dbm - floor_dbm - _LINK_SNR_DB, 0, 300)))
    link = {"model": "fixed", "path_loss_db": path_loss_db}
    pa = {"saturation_dbm": levels.sent_dbm + 2 * to_db(fit.peak)}
    if noises.tx_noise > 1e-20:
        pa["noise_dbc"] = min(to_db(noises.tx_noise / oversampling), 0.0)
    # OFDM's peaks have no bound, and those past the recorded ones would meet a PA that was never measured there.
    dac = {"papr_limit_db": 2 * to_db(np.abs(fit.sent).max())} if waveform.get("type") == "ofdm" else {}
    tables: dict[str, dict[str, Any]] = {
        "": {"tx_power_dbm": levels.sent_dbm, "drops": 4, "frames": 2},
        "array": {"tx_chains": 1, "rx_chains": 1, "antennas_per_chain": 1},
        "downlink": {"antennas": 1},
        "dl_channel": link,
        "ul_channel": link,
        "design": {"si_limit_dbm": 300, "baselines": False},
        "canceller": {"taps": 0},
        "waveform": waveform,
        "dac": dac,
        "mixer": _mixer_keys(fit.front_end),
        "pa": pa,
        "lna": _lna_keys(fit.front_end, levels.received_dbm),
        "noise": {"floor_dbm": max(floor_dbm, -200.0)},
        "adc": _adc_keys(fit.front_end, levels.received_dbm),
        "digital_canceller": _canceller_keys(fit),
    }
    return {name: keys for name, keys in tables.items() if keys} | {"si_channel": {}}
