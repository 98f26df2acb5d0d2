"""The tables of the radio's hardware. An impairment that is unset or zero is switched off."""

from typing import Annotated, Literal

from pydantic import Field

from linksim.settings import OR_USERS_OWN, Decibels, Settings, setting

_Frequencies = tuple[Annotated[float, Field(gt=0, le=1e12)], ...]
_Exponents = tuple[Annotated[float, Field(gt=0, le=8)], ...]
_SIZED = ".model or .file, !.model=python"
_UsersBlock = Annotated[Literal["none"], OR_USERS_OWN]


class DacSettings(Settings):
    """The `dac` table: resolution, back-off and crest factor reduction."""

    bits: int | None = setting(None, "Resolution on each of I and Q. Unset: an ideal DAC.", ge=1, le=24)
    backoff_db: float = setting(12.0, "Full scale above the strongest chain's mean power.", ge=0, le=60, needs=".bits")
    papr_limit_db: float | None = setting(
        None,
        "Clip each chain's envelope this far above its mean power, ahead of the DAC.",
        ge=0,
        le=60,
        needs="waveform.type=ofdm",
    )

    @property
    def is_ideal(self) -> bool:
        """Whether the DAC neither quantises nor limits peaks."""
        return self.bits is None and self.papr_limit_db is None


class MixerSettings(Settings):
    """The `mixer` table: IQ imbalance, LO leakage and the oscillator."""

    iq_gain_db: float = setting(0.0, "Gain imbalance between I and Q in every mixer.", ge=-6, le=6)
    iq_phase_deg: float = setting(0.0, "Phase imbalance between I and Q in every mixer.", ge=-45, le=45)
    lo_leakage_dbc: float | None = setting(None, "Carrier leaked by each TX mixer, against its signal.", ge=-200, le=0)
    carrier_offset_hz: float = setting(0.0, "Offset of the other nodes from node k's carrier.", ge=-1e9, le=1e9)
    offsets_sample_clock: bool = setting(
        False, "A node's sample clock is off by the same share as its carrier.", needs=".carrier_offset_hz"
    )
    phase_noise: Literal["none", "wiener", "pole-zero", "tr38803", "tr38803-a", "tr38803-b"] = setting(
        "none", "Spectrum of every oscillator. The TR 38.803 spectra scale with `carrier_hz`."
    )
    shared_oscillator: bool = setting(True, "A node's TX and RX use one oscillator.", needs=".phase_noise")
    linewidth_hz: float = setting(100.0, "Full 3 dB width of the carrier.", gt=0, le=1e7, needs=".phase_noise=wiener")
    plateau_dbc_hz: float = setting(
        -90.0, "Level below the first corner.", ge=-250, le=60, needs=".phase_noise=pole-zero"
    )
    poles_hz: _Frequencies = setting(
        (1e5,), "Corners where the spectrum bends down.", max_length=16, needs=".phase_noise=pole-zero"
    )
    zeros_hz: _Frequencies = setting(
        (), "Corners where the spectrum bends up.", max_length=16, needs=".phase_noise=pole-zero"
    )
    pole_exponents: _Exponents = setting(
        (), "Each pole's slope in 10 dB per decade. Empty: 2.", needs=".phase_noise=pole-zero"
    )
    zero_exponents: _Exponents = setting(
        (), "Each zero's slope in 10 dB per decade. Empty: 2.", needs=".phase_noise=pole-zero"
    )


class AmplifierSettings(Settings):
    """The `pa` table: the power amplifier's curve, size and noise."""

    model: Annotated[
        Literal["none", "rapp", "saleh", "gaas-2ghz", "gan-2ghz", "cmos-28ghz", "gan-28ghz"], OR_USERS_OWN
    ] = setting(
        "none", "Non-linearity of each TX chain. The last four are polynomials attributed to TR 38.803.", needs="!.file"
    )
    file: str | None = setting(None, "A memory polynomial from `linksim fit-pa`, used in place of `model`.")
    backoff_db: float = setting(
        10.0,
        "Saturation above the strongest chain's mean power, when the node sends at full power.",
        ge=-20,
        le=80,
        needs=f"{_SIZED}, !.saturation_dbm, !.p1db_dbm",
    )
    saturation_dbm: Decibels | None = setting(
        None, "A fixed saturation power, used in place of `backoff_db`.", needs=f"{_SIZED}, !.p1db_dbm"
    )
    p1db_dbm: Decibels | None = setting(
        None,
        "One PA's output at 1 dB compression (OP1dB), used in place of both. With `per_antenna` it is one antenna's.",
        needs=_SIZED,
    )
    smoothness: float = setting(2.0, "Rapp's p.", ge=0.3, le=20, needs=".model=rapp")
    saturation_phase_deg: float = setting(
        22.5, "Saleh's phase shift at saturation.", ge=-90, le=90, needs=".model=saleh"
    )
    noise_dbc: float | None = setting(
        None, "In-band noise of each TX chain, against the strongest chain's signal.", ge=-250, le=0
    )
    before_mixer: bool = setting(False, "Put the PA ahead of the mixer.", needs=".model or .file")
    predistortion: Literal["none", "polynomial"] = setting(
        "none", "Digital predistortion (DPD) by a polynomial that is trained on the PA.", needs=".model or .file"
    )
    per_antenna: bool = setting(False, "Put a PA behind each phase shifter. The taps then pick off ahead of the PAs.")
    antenna_noise_dbc: float | None = setting(
        None, "In-band noise of each antenna's PA, against its own signal.", ge=-250, le=0, needs=".per_antenna"
    )
    gain_spread_db: float = setting(0.0, "Standard deviation of those PAs' gains.", ge=0, le=6, needs=".per_antenna")
    phase_spread_deg: float = setting(0.0, "Standard deviation of their phases.", ge=0, le=180, needs=".per_antenna")


class LnaSettings(Settings):
    """The `lna` table: the low-noise amplifier's gain and distortion."""

    gain_db: float = setting(
        0.0, "Gain ahead of the ADC. Results stay referred to the LNA's input.", ge=-30, le=100, needs="adc.bits"
    )
    noise_figure_db: float | None = setting(
        None, "Sets the noise floor from kTB, in place of `noise.floor_dbm`.", ge=0, le=60, needs="!ebn0_db"
    )
    iip3_dbm: Decibels | None = setting(None, "Input third-order intercept. Unset: no cubic term.", needs="!.p1db_dbm")
    p1db_dbm: Decibels | None = setting(
        None, "Input power at 1 dB compression (IP1dB), used in place of `iip3_dbm`, which is then 9.64 dB higher."
    )
    saturation_dbm: Decibels | None = setting(None, "Input power at which the envelope is limited. Unset: no limit.")
    smoothness: float | None = setting(
        None, "Rapp's p for that limit. Unset: a hard limit.", ge=0.3, le=20, needs=".saturation_dbm"
    )


class NoiseSettings(Settings):
    """The `noise` table: the receivers' noise floor."""

    floor_dbm: float = setting(
        -110.0,
        "Noise of each RX chain after the matched filter.",
        ge=-200,
        le=100,
        needs="!ebn0_db, !lna.noise_figure_db",
    )
    enabled: bool = setting(True, "Add the noise to the waveforms. The design counts on it either way.")


class AdcSettings(Settings):
    """The `adc` table: resolution, full scale, AGC, jitter and the filter ahead."""

    bits: int | None = setting(14, "Resolution on each of I and Q. Unset: an ideal ADC that never clips.", ge=1, le=24)
    enob: float | None = setting(
        None, "Effective number of bits (ENOB), reached by adding white noise.", ge=1, le=24, needs=".bits"
    )
    full_scale_dbm: Decibels = setting(-37.0, "Power of the largest complex tone that does not clip.", needs=".bits")
    agc: bool = setting(False, "Automatic gain control (AGC), driven by past samples.", needs=".bits")
    agc_backoff_db: float = setting(
        13.0, "How far under full scale it holds the mean power.", ge=0, le=60, needs=".agc"
    )
    agc_min_gain_db: float = setting(-40.0, "Its lowest gain.", ge=-120, le=120, needs=".agc")
    agc_max_gain_db: float = setting(30.0, "Its highest gain.", ge=-120, le=120, needs=".agc")
    agc_step_db: float = setting(1.0, "Its gain step.", ge=0.01, le=30, needs=".agc")
    agc_window_samples: int = setting(256, "Samples that it averages between steps.", ge=16, le=65536, needs=".agc")
    jitter_s: float = setting(0.0, "RMS aperture jitter.", ge=0, le=1e-3)
    filter_order: int | None = setting(
        None,
        "Order of a low-pass filter ahead of the ADC, whose edge is that of the received band.",
        ge=1,
        le=12,
        needs=".bits",
    )
    filter_rejection_db: float = setting(30.0, "That filter's stopband rejection.", gt=0, le=60, needs=".filter_order")


class BlockSettings(Settings):
    """The `blocks` table, which places users' own blocks in the chains."""

    before_dac: _UsersBlock = setting("none", "A Python function of the samples that the DACs are to convert.")
    after_pa: _UsersBlock = setting("none", "The same for the PAs' outputs, ahead of the taps' pick-off.")
    before_lna: _UsersBlock = setting("none", "The same for the LNAs' inputs, with the receiver's noise.")
    before_adc: _UsersBlock = setting("none", "The same for the AGC's and ADCs' inputs, after the LNA's gain.")
