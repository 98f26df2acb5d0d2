"""Labels of the report's block diagram of node k: each block's main values, and the SI's level at each stage."""

from typing import Any

from linksim.dsp.units import NOTHING_UNDER_DB
from linksim.formats.words import joined
from linksim.modem.bandwidth import sized_waveform
from linksim.modem.settings import WaveformSettings
from linksim.reporting.tables import label
from linksim.results.study_results import StudyResults
from linksim.scenario.timing import Timing
from linksim.scenario.toml_text import shortened

_SI_STAGES = ("si_after_pa", "si_after_beams", "residual_si", "si_in_ul_band", "si_after_adc", "si_after_digital")


def radio_of(results: StudyResults, number: int) -> dict[str, Any]:
    """The block diagram's labels for one point of a study."""
    point = results.points[number]
    is_duplex = point.get("rate_ul_bps_hz") is not None or point.get("range_resolution_m") is not None

    def value(key: str, node: str = "") -> Any:
        return results.setting(f"nodes.{node}.{key}" if node else key, number)

    def bits(table: str, node: str) -> str:
        return "ideal" if value(f"{table}.bits", node) == "none" else f"{value(f'{table}.bits', node)} bits"

    def level(name: str) -> str:
        dbm = point.get(f"{name}_median_dbm") or point.get(f"{name}_dbm")
        if dbm is None:
            return ""
        return "no SI" if dbm < NOTHING_UNDER_DB else f"{dbm:.0f} dBm".replace("-", "\u2212")

    def model(table: str, node: str = "") -> str:
        return "from a file" if value(f"{table}.file", node) != "none" else str(value(f"{table}.model", node))[:22]

    def mixer(node: str, *, sends: bool = True) -> tuple[str, str]:
        has_imbalance = value("mixer.iq_gain_db", node) or value("mixer.iq_phase_deg", node)
        has_phase_noise = value("mixer.phase_noise", node) != "none"
        if has_phase_noise:
            return "Mixer", "IQ, phase noise" if has_imbalance else "phase noise"
        if has_imbalance:
            return "Mixer", "IQ imbalance"
        return "Mixer", "LO leakage" if sends and value("mixer.lo_leakage_dbc", node) != "none" else "ideal"

    amplifier = "PA", model("pa", "k").replace("none", "linear")
    radio_frequency = [amplifier, mixer("k")] if value("pa.before_mixer", "k") else [mixer("k"), amplifier]
    has_predistortion = value("pa.predistortion", "k") != "none"
    antennas = value("array.antennas_per_chain")
    rx_antennas = value("array.rx_antennas_per_chain")
    rx_array = f"{value('array.rx_chains')} \u00d7 {antennas if rx_antennas == 'none' else rx_antennas} antennas"
    if is_duplex:
        receiving_node, front_end = "k", ("RX beams", rx_array)
        channel = f"SI channel: {model('si_channel')}"
    else:
        receiving_node, front_end = "q", ("Node q", f"{value('downlink.antennas')} antennas")
        channel = f"Channel: {model('dl_channel')}"
    lna_keys = {"limit": "lna.saturation_dbm", "P1dB": "lna.p1db_dbm", "IIP3": "lna.iip3_dbm"}
    lna_levels = {name: value(key, receiving_node) for name, key in lna_keys.items()}
    lna = next((f"{name} {label(dbm)} dBm" for name, dbm in lna_levels.items() if dbm != "none"), "linear")
    waveform = WaveformSettings(**{name: value(f"waveform.{name}") for name in WaveformSettings.model_fields})
    width_hz = Timing(sized_waveform(waveform, value("carrier_hz"))).bandwidth_hz
    has_sub_band = point.get("tx_in_ul_band_dbm") is not None
    floor_dbm = point.get("ul_band_noise_floor_dbm") or (None if has_sub_band else point.get("noise_floor_dbm"))
    return {
        "duplex": is_duplex,
        "sub_band": has_sub_band,
        "sending": [
            ("Modem", f"{shortened(value('waveform.modulation'))}, {width_hz / 1e6:.4g} MHz"),
            ("Predistortion, DAC" if has_predistortion else "DAC", bits("dac", "k")),
            *radio_frequency,
            ("TX beams", f"{value('array.tx_chains')} \u00d7 {antennas} antennas"),
        ],
        "receiving": [
            ("Receiver", "" if floor_dbm is None else f"floor {floor_dbm:.0f} dBm".replace("-", "\u2212")),
            ("ADC", joined(bits("adc", receiving_node), "AGC" if value("adc.agc", receiving_node) else "")),
            mixer(receiving_node, sends=False),
            ("LNA", lna),
            front_end,
        ],
        "digital": str(value("digital_canceller.model", "k"))[:18],
        "taps": f"{value('canceller.taps', 'k')} taps",
        "air": f"{channel}, at {value('carrier_hz') / 1e9:.4g} GHz",
        "levels": {name: level(name) for name in _SI_STAGES},
    }
