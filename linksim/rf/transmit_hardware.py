"""The parameters of a node's TX chains: the DAC, the mixer and the PA, with any predistortion."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db, to_db
from linksim.rf.amplifiers import PolynomialAmplifier, RappAmplifier, SalehAmplifier
from linksim.rf.compression import output_compression_dbm
from linksim.rf.fitted_amplifier import AmplifierModel, FittedAmplifier
from linksim.rf.mixer import Mixer
from linksim.rf.predistortion import Predistorter, added_memory_samples
from linksim.rf.settings import AmplifierSettings, DacSettings, MixerSettings
from linksim.rf.user_blocks import UserBlocks
from linksim.settings import is_users_own


def _built_in_amplifier(
    pa: AmplifierSettings, fitted_pa: AmplifierModel | None, saturation_dbm: float, chains: int
) -> Callable[[Samples], Samples]:
    if fitted_pa is not None:
        return FittedAmplifier(fitted_pa, saturation_dbm, chains)
    if pa.model == "none":
        return lambda samples: samples
    if pa.model == "rapp":
        return RappAmplifier(saturation_dbm, pa.smoothness)
    if pa.model == "saleh":
        return SalehAmplifier(saturation_dbm, pa.saturation_phase_deg)
    return PolynomialAmplifier(saturation_dbm, pa.model)


def sized_by_compression(pa: AmplifierSettings, fitted_pa: AmplifierModel | None, antennas: int) -> AmplifierSettings:
    """The PA's settings with its OP1dB converted to a saturation power, for a chain of `antennas` antennas."""
    has_curve = fitted_pa is not None or not (pa.model == "none" or is_users_own(pa.model))
    if pa.p1db_dbm is None or not has_curve:
        return pa
    memory_samples = fitted_pa.memory_samples if fitted_pa else 0
    saturation_dbm = pa.p1db_dbm - output_compression_dbm(_built_in_amplifier(pa, fitted_pa, 0.0, 1), memory_samples)
    if pa.per_antenna:
        saturation_dbm += float(to_db(antennas))
    return pa.model_copy(update={"saturation_dbm": saturation_dbm, "p1db_dbm": None})


@dataclass(frozen=True)
class TransmitHardware:
    """The parameters of every TX chain. `oversampling` is the sample rate over the signal's bandwidth."""

    dac: DacSettings
    mixer: MixerSettings
    pa: AmplifierSettings
    fitted_pa: AmplifierModel | None
    oversampling: float
    users: UserBlocks
    full_power_mw: float = field(compare=False)
    """Left out of comparisons, so that the points of a power sweep share one table of the PA's distortion."""
    predistorted_for: tuple[SignalBand, float] | None = None
    """The waveform and the back-off in dB with which any predistortion is trained."""

    @property
    def antenna_noise_ratio(self) -> float:
        """The noise of each antenna's own PA, against its signal."""
        dbc = self.pa.antenna_noise_dbc
        return from_db(dbc) if self.pa.per_antenna and dbc is not None else 0.0

    @property
    def is_predistorted(self) -> bool:
        """Whether digital predistortion (DPD) comes ahead of the PA."""
        return self.has_pa and self.predistorted_for is not None

    @property
    def bare_memory_samples(self) -> int:
        """The memory of the PA without its predistortion."""
        return self.users.memory_samples("pa") + (self.fitted_pa.memory_samples if self.fitted_pa else 0)

    @property
    def has_pa(self) -> bool:
        """Whether the PA is other than ideal."""
        return self.fitted_pa is not None or self.pa.model != "none"

    @property
    def memory_samples(self) -> int:
        """The memory of the whole chain."""
        memory = sum(map(self.users.memory_samples, ("before_dac", "after_pa"))) + self.bare_memory_samples
        return memory + added_memory_samples(self.bare_memory_samples) if self.is_predistorted else memory

    def saturation_dbm(self, chain_powers_mw: Real) -> Real:
        """The PAs' saturation power, for chain powers on the last axis. Less than full power adds to the back-off."""
        if "pa" in self.users:
            # Nothing sizes the user's own PA, so its drive is counted from the node's full power.
            return np.full(chain_powers_mw.shape[:-1], to_db(self.full_power_mw))
        if self.pa.saturation_dbm is not None:
            return np.full(chain_powers_mw.shape[:-1], self.pa.saturation_dbm)
        strongest_share = chain_powers_mw.max(axis=-1) / np.maximum(chain_powers_mw.sum(axis=-1), 1e-300)
        return to_db(strongest_share * self.full_power_mw) + self.pa.backoff_db

    def amplifier(self, saturation_dbm: float, chains: int) -> Callable[[Samples], Samples]:
        """A fresh PA, with any predistortion ahead of it."""
        bare = self.bare_amplifier(saturation_dbm, chains)
        return _predistorter(self.pa_alone).ahead_of(bare, saturation_dbm, chains) if self.is_predistorted else bare

    def bare_amplifier(self, saturation_dbm: float, chains: int) -> Callable[[Samples], Samples]:
        """A fresh PA without predistortion."""
        if self.fitted_pa is None and "pa" in self.users:
            users_pa = self.users.start("pa")
            scale = np.sqrt(self.full_power_mw / from_db(saturation_dbm))
            return lambda samples: users_pa(scale * samples) / scale
        return _built_in_amplifier(self.pa, self.fitted_pa, saturation_dbm, chains)

    @functools.cached_property
    def pa_alone(self) -> "TransmitHardware":
        """This hardware reduced to what shapes the PA's curve: the cache key of distortion tables and predistorters."""
        pa = self.pa.model_copy(
            update={
                "noise_dbc": None,
                "antenna_noise_dbc": None,
                "per_antenna": False,
                "gain_spread_db": 0.0,
                "phase_spread_deg": 0.0,
            }
        )
        return replace(self, dac=DacSettings(papr_limit_db=self.dac.papr_limit_db), mixer=MixerSettings(), pa=pa)

    @functools.cached_property
    def iq_mixer(self) -> Mixer:
        """The up-converting mixer."""
        return Mixer(self.mixer.iq_gain_db, self.mixer.iq_phase_deg)


@functools.lru_cache(maxsize=8)
def _predistorter(hardware: TransmitHardware) -> Predistorter:
    assert hardware.predistorted_for is not None
    new_amplifier = functools.partial(hardware.bare_amplifier, 0.0, 1)
    return Predistorter(new_amplifier, hardware.bare_memory_samples, *hardware.predistorted_for)
