"""Short, fixed samples of the signals that drive a converter or an LNA, for what depends on their real peaks.

Each is one period of a periodic signal, so that a filter or a channel is a product with its spectrum.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from linksim.arrays import Complex, Real, Samples
from linksim.channel.outside_signals import OutsideSignal
from linksim.dsp.bussgang import SEVERE_DB
from linksim.dsp.constellation import constellation
from linksim.dsp.matrices import outer_product
from linksim.dsp.power import mean_power
from linksim.dsp.seeds import Draw, Seeds, complex_normal
from linksim.dsp.units import from_db
from linksim.noise_budget.chain_paths import ChainPaths
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.terms import Interferer
from linksim.rf import user_blocks
from linksim.rf.converters import Quantiser, gaussian_conversion
from linksim.rf.mixer import Oscillator
from linksim.rf.transmit_chain import PickOff, TransmitChains
from linksim.rf.transmit_errors import DacConversion, TransmitErrors, transmit_errors

NOTABLE_SHARE = 0.05
"""Of the other noise. A smaller error costs a stream under 0.07 bit/s/Hz, however wrong its formula is."""
SEEDS = Seeds(0).within(Draw.SIGNAL_SAMPLES)
_SYMBOLS = 8192
_INDEPENDENT_NOISE_SAMPLES = 16384
"""Of the narrowest noise from outside. Third-order products come of rare peaks, so their power needs many."""
_MAX_SAMPLES = 1 << 18
"""Over all chains."""
_RESPONSE_POINTS = 1024
"""A channel's response is held steady between so many frequencies."""


def sample_count(link: LinkModel, chains: int, outside: Sequence[OutsideSignal] = (), min_count: int = 0) -> int:
    """A length that holds whole symbols, and enough of the peaks of the link's signal and of those from `outside`."""
    rate_hz = link.receiver.receive.sample_rate_hz
    for_noises = [
        _INDEPENDENT_NOISE_SAMPLES * rate_hz / signal.bandwidth_hz for signal in outside if signal.bandwidth_hz
    ]
    affordable = min(max([_SYMBOLS * link.band.oversampling, *for_noises]), _MAX_SAMPLES / chains)
    unit = _RESPONSE_POINTS * round(link.band.oversampling)
    return unit * scipy.fft.next_fast_len(int(np.ceil(max(affordable, min_count) / unit)))


def _with_unit_power(spectra: Complex) -> Complex:
    return spectra * np.sqrt(spectra.shape[1] / mean_power(spectra))[:, None]


@functools.lru_cache(maxsize=16)
def band_filter(link: LinkModel, count: int) -> Complex:
    """The spectrum of a link's pulse about its centre; or with OFDM, 1 on its own subcarriers and 0 elsewhere."""
    if (grid := link.modem.grid) is not None:
        frequencies_hz = scipy.fft.fftfreq(count, 1 / link.receiver.receive.sample_rate_hz)
        return np.isin(np.rint(frequencies_hz / grid.spacing_hz), grid.subcarriers).astype(complex)
    taps = link.modem.matched_filter
    assert taps is not None
    return scipy.fft.fft(taps, count) * np.exp(1j * np.pi * (len(taps) - 1) * scipy.fft.fftfreq(count))


def symbol_spectra(link: LinkModel, samples: Samples, timing_s: float = 0.0) -> Complex:
    """The spectra of what a link's FFT, or its matched filter at this timing, gives. Their V V^H is its covariance."""
    spectra = scipy.fft.fft(samples)
    count = samples.shape[1]
    passed = band_filter(link, count)
    if link.band.multicarrier:
        return spectra[:, passed != 0] / count
    frequencies_hz = scipy.fft.fftfreq(count, 1 / link.receiver.receive.sample_rate_hz)
    matched = spectra * (passed.conj() * np.exp(2j * np.pi * timing_s * frequencies_hz) / count)
    return matched.reshape(len(spectra), round(link.band.oversampling), -1).sum(axis=1)


@functools.lru_cache(maxsize=16)
def stream_samples(link: LinkModel, streams: int, count: int, name: str, *, gaussian: bool = False) -> Samples:
    """Independent streams of 1 mW with the link's spectrum. A single carrier has its own points, unless `gaussian`."""
    generator = SEEDS.generator(name)
    if gaussian or link.band.multicarrier:
        spectra = complex_normal(generator, (streams, count))
    else:
        step = round(link.band.oversampling)
        symbols = generator.choice(constellation(link.band.modulation).points, (streams, count // step))
        spectra = np.tile(scipy.fft.fft(symbols), step)
    return scipy.fft.ifft(_with_unit_power(spectra * band_filter(link, count)))


@functools.lru_cache(maxsize=8)
def white_noise(name: str, chains: int, count: int) -> Samples:
    """Independent noise of 1 mW in each chain."""
    return complex_normal(SEEDS.generator(name), (chains, count))


def outside_spectra(signals: Sequence[OutsideSignal], sample_rate_hz: float, count: int) -> Complex:
    """A row for each signal, at exactly unit power. A tone moves to the nearest frequency of the sample."""
    draws = complex_normal(SEEDS.generator(Draw.OUTSIDE_SAMPLE), (len(signals), count))
    spectra = np.zeros_like(draws)
    for row, signal in enumerate(signals):
        lowest, highest = (round(edge_hz * count / sample_rate_hz) for edge_hz in signal.edges_hz)
        bins = np.arange(lowest, highest + 1) % count
        spectra[row, bins] = draws[row, bins]
    return _with_unit_power(spectra)


def through_paths(gains: Complex, delays_s: Real, spectra: Complex, sample_rate_hz: float) -> Complex:
    """The `spectra` of TX chains behind paths whose `gains` are shaped (paths, RX chains, TX chains)."""
    frequencies_hz = scipy.fft.fftfreq(spectra.shape[1], 1 / sample_rate_hz)
    main_s = delays_s[np.argmax(np.sum(np.abs(gains) ** 2, axis=(1, 2)))]
    if main_s:
        spectra = spectra * np.exp(-2j * np.pi * main_s * frequencies_hz)
    if len(delays_s) == 1:
        return gains[0] @ spectra
    middles_hz = frequencies_hz.reshape(_RESPONSE_POINTS, -1).mean(axis=1)
    responses = np.tensordot(np.exp(-2j * np.pi * np.outer(middles_hz, delays_s - main_s)), gains, 1)
    by_point = spectra.reshape(len(spectra), _RESPONSE_POINTS, -1).swapaxes(0, 1)
    return (responses @ by_point).swapaxes(0, 1).reshape(gains.shape[1], -1)


def sent_through_dacs(link: LinkModel, precoders: Complex) -> TransmitErrors:
    """`LinkModel.sent` for one precoder, with the DACs tried on a single carrier's own peaks where those matter."""
    dac = link.sender.transmit.dac
    powers_mw = np.sum(np.abs(precoders[0]) ** 2, axis=1)
    if link.band.multicarrier or dac.bits is None or not powers_mw.any():
        return link.sent(precoders)
    full_scale_mw = powers_mw.max(keepdims=True) * from_db(dac.backoff_db)
    gaussian = gaussian_conversion(dac.bits, powers_mw.max(keepdims=True), full_scale_mw, link.band)
    is_coarse = gaussian.rounding_mw > from_db(SEVERE_DB) * powers_mw.max()
    if not (is_coarse or gaussian.clipping_mw > NOTABLE_SHARE * gaussian.rounding_mw):
        return link.sent(precoders)
    count = sample_count(link, len(powers_mw))
    inputs = precoders[0] @ stream_samples(link, precoders.shape[2], count, Draw.DAC_SAMPLE)
    codes = Quantiser(dac.bits)(inputs, full_scale_mw).samples
    gains = np.vecdot(inputs, codes).real / (np.vecdot(inputs, inputs).real + 1e-300)
    errors = symbol_spectra(link, codes - gains[:, None] * inputs)
    conversion = DacConversion(gains[None] ** 2, outer_product(errors)[None])
    return transmit_errors(link.sender.transmit, precoders, link.band, link.sender.digital.terms, conversion)


def in_mid_frame(values: np.ndarray) -> np.ndarray:
    """Of `values` by instant, those of the middle one of the `FRAME_INSTANTS`, or the only ones."""
    return values[max(len(values) - 2, 0)]


class SentSample:
    """What a sender's own DACs and PAs make of a sample of its streams. The `name` decides the symbols."""

    def __init__(self, sender: Interferer, count: int, name: str, *, is_noisy: bool = True) -> None:
        link = sender.link
        precoder = sender.sent.ideal_precoder[0]
        self._sample_rate_hz = link.receiver.receive.sample_rate_hz
        self.samples = precoder @ stream_samples(link, precoder.shape[1], count, name, gaussian=sender.is_outside)
        self._at_taps: Complex | None = None
        if not sender.is_outside:
            self._send(link, np.sum(np.abs(precoder) ** 2, axis=1), name, feeds_taps=sender.is_si, is_noisy=is_noisy)
        self._spectra = scipy.fft.fft(self.samples)

    def _send(self, link: LinkModel, powers_mw: Real, name: str, *, feeds_taps: bool, is_noisy: bool) -> None:
        hardware = link.sender.transmit
        # Of a user's own blocks, predictions know only the PA.
        if "pa" not in hardware.users:
            hardware = replace(hardware, users=user_blocks.NONE)
        if not is_noisy:
            hardware = replace(hardware, pa=hardware.pa.model_copy(update={"noise_dbc": None}))
        saturation_dbm = float(hardware.saturation_dbm(powers_mw))
        chains = TransmitChains(hardware, powers_mw, saturation_dbm, Oscillator(), SEEDS.key(name))
        self.codes = chains.convert(self.samples)
        self.samples = chains.radiate(self.codes, 0)
        if feeds_taps and hardware.pa.per_antenna:
            pick_off = PickOff(hardware.memory_samples, len(powers_mw))
            self._at_taps = scipy.fft.fft(pick_off(chains.ahead_of_pa, self.samples, has_signal=True))

    def parts(self, paths: ChainPaths) -> list[tuple[Complex, Complex]]:
        """Path gains, each with the spectra that pass them. What arises behind the pick-off misses the taps."""
        gains = in_mid_frame(paths.gains)
        if self._at_taps is None or paths.untapped is None:
            return [(gains, self._spectra)]
        return [(gains, self._at_taps), (in_mid_frame(paths.untapped), self._spectra - self._at_taps)]

    def received(self, paths: ChainPaths) -> Complex:
        """Its spectra at the RX chains behind these `paths`."""
        parts = self.parts(paths)
        return np.sum(
            [through_paths(gains, paths.delays_s, part, self._sample_rate_hz) for gains, part in parts], axis=0
        )
