"""The names by which the field knows our keys, so that a guessed key gets the right hint."""

import re

_POSITIONS = "'nodes.q.position_m' and 'nodes.m.position_m', with 'propagation.model'"
_SYNONYMS = {
    "'mixer.carrier_offset_hz'": "cfo carrier_frequency_offset frequency_offset freq_offset ppm",
    _POSITIONS: "distance dist position positions location height user_distance link_distance",
    f"'first_target.range_m' for a radar, or {_POSITIONS}": "range",
    "'ebn0_db', or 'tx_power_dbm' against 'lna.noise_figure_db'": "snr sinr esn0 es_n0 eb_n0 ebno esno cnr",
    "'pa.predistortion'": "dpd digital_predistortion predistorter",
    "'carrier_hz'": "fc f0 freq frequency carrier_frequency centre_frequency center_frequency",
    "'waveform.bandwidth_hz'": "bw bandwidth channel_bandwidth",
    "'waveform.subcarrier_spacing_hz'": "scs numerology",
    "'waveform.bandwidth_hz', or 'waveform.subcarriers'": "prb prbs rb rbs nrb n_rb resource_blocks nfft fft_size",
    "'waveform.prefix_fraction'": "cp cp_length cyclic_prefix guard_interval",
    "'waveform.samples_per_symbol'": "sps osr oversampling sample_rate fs",
    "'waveform.modulation', with 'coding.rate'": "mcs",
    "'lna.noise_figure_db'": "nf",
    "'noise.floor_dbm'": "noise_power noise_level n0",
    "'waveform.modulation'": "mod constellation",
    "'downlink.streams' and 'uplink.streams'": "layers rank",
    "'coding.rate'": "code_rate coderate",
    "'coding.scheme'": "fec code ldpc",
    "'pa.p1db_dbm' or 'lna.p1db_dbm'": "p1db compression",
    "'pa.p1db_dbm'": "op1db",
    "'lna.p1db_dbm'": "ip1db",
    "'pa.saturation_dbm'": "psat",
    "'pa.backoff_db'": "ibo obo",
    "'tx_power_dbm'": "ptx p_tx pt power eirp",
    "'pa.noise_dbc'": "evm tx_evm",
    "'mixer.iq_gain_db' and 'mixer.iq_phase_deg'": "irr iq_imbalance iqi image_rejection",
    "'si_channel.isolation_db'": "isolation passive_isolation",
    "'si_channel.clutter_loss_db'": "clutter echoes",
    "'interferers'": "blocker blockers jammer jammers interferer",
    "'propagation.line_of_sight'": "los nlos",
    "'dl_channel.doppler_hz' and 'ul_channel.doppler_hz', or 'first_target.speed_m_s'": "speed velocity",
    "'cell.dl_users' and 'cell.ul_users'": "users ues n_users num_users n_ue num_ues",
    "'cell.site_distance_m'": "isd inter_site_distance",
    "'cell.tilt_deg'": "downtilt down_tilt",
    "'duplex.pattern'": "tdd tdd_pattern slot_pattern slot_format sbfd",
    "'uplink.p0_dbm' and 'uplink.alpha'": "power_control olpc fpc",
    "'targets'": "target radar isac jcas rcs",
    "'sensing.false_alarm_ratio'": "pfa p_fa false_alarm_rate cfar",
    "'sensing.sector_deg'": "fov field_of_view",
    "'sensing.map_frames'": "cpi dwell",
    "'drops'": "trials runs realisations realizations monte_carlo",
}
_KEYS_BY_NAME = {name: keys for keys, names in _SYNONYMS.items() for name in names.split()}
_UNIT = re.compile(r"_(dbc_hz|db[mci]?|dbsm|[kmg]?hz|m_s|[kcm]?m|km_?h|[mun]?s|m?w|deg|degrees|rad|samples|percent)$")


def without_unit(name: str) -> str:
    """A key's name without the unit at its end."""
    return _UNIT.sub("", name)


def keys_for_synonym(guess: str) -> str | None:
    """In words, the keys that do what a `guess` is the usual name of. Its table and its unit do not matter."""
    name = guess.rpartition(".")[2].replace("-", "_").replace(" ", "_")
    return _KEYS_BY_NAME.get(name) or _KEYS_BY_NAME.get(without_unit(name))
