"""What is kept of one drop beyond its results: probes, spectra, a trace and an event log, all of bounded size."""

import math
from collections import defaultdict

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.power import mean_power, power_spectrum
from linksim.dsp.units import from_db, to_db
from linksim.plan.point_plan import Plan
from linksim.rf.transmit_chain import Probe, no_probe
from linksim.scenario.topology import Topology
from linksim.simulation.slots import Slot

_TX_SPECTRA = ("shaped", "pa")
_RX_SPECTRA = ("beams", "taps", "adc", "digital")
_SPECTRUM_SAMPLES = 16384
_SPECTRUM_BINS = 256
_CONSTELLATION_SYMBOLS = 512
_SUMMED = ("lost_blocks", "retransmissions")


def _to_linear(name: str, value: float) -> float:
    """A level is averaged as a power, and an SINR as the rate that it gives, so that no floor weighs in a mean."""
    if name.endswith("_dbm"):
        return from_db(value)
    return math.log1p(from_db(value)) if name.startswith("sinr_") else value


def _from_linear(name: str, means: Real) -> Real:
    if name.endswith("_dbm"):
        return to_db(means)
    return to_db(np.expm1(means)) if name.startswith("sinr_") else means


class Trace:
    """One row for each data slot. When the rows run out, neighbours merge: counts add up, and the rest average."""

    def __init__(self, rows: int) -> None:
        self._rows = rows // 2 * 2
        self._slots_per_row = 1
        self.used = 0
        self._columns: defaultdict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, self._rows)))

    def add(self, slot_number: int, name: str, value: float) -> None:
        """Add one slot's value to the column called `name`."""
        while slot_number >= self._rows * self._slots_per_row:
            self._slots_per_row = 2 * self._slots_per_row
            self.used = (self.used + 1) // 2
            for column in self._columns.values():
                column[:] = np.pad(column[:, ::2] + column[:, 1::2], ((0, 0), (0, self._rows // 2)))
        row = slot_number // self._slots_per_row
        column = self._columns[name]
        column[0, row] += _to_linear(name, value)
        column[1, row] += 1
        self.used = max(self.used, row + 1)

    def columns(self) -> dict[str, np.ndarray]:
        """Each column's rows so far."""
        columns = {}
        for name, column in self._columns.items():
            total, count = column[:, : self.used]
            means = total / np.where(count > 0, count, np.nan)
            columns[name] = total if name.startswith(_SUMMED) else _from_linear(name, means)
        return columns


def _spectrum_points(topology: Topology) -> list[str]:
    """The probes whose spectra are kept: along the DL's transmitter, and along the receiver under study."""
    points = [f"{topology.downlink.route.sender}_tx_{point}" for point in _TX_SPECTRA]
    receiver = topology.node(topology.receiver_under_study)
    if not receiver.has_analog_beams:
        return [*points, f"{receiver.name}_rx_antennas", f"{receiver.name}_rx_adc"]
    return points + [f"{receiver.name}_{signal}_{point}" for signal in ("rx", "si") for point in _RX_SPECTRA]


class Recorder:
    """The recorder of a drop. It keeps nothing unless it is `active`, as it is for the drop `probes.drop`."""

    def __init__(self, plan: Plan, *, active: bool) -> None:
        settings = plan.scenario.probes
        topology = plan.topology
        timing = plan.timing
        carrier_hz = plan.scenario.carrier_hz
        self._settings = settings
        self._rate_hz = timing.sample_rate_hz
        self._start = timing.ticks(settings.start_s)
        self._rates = {"sample_rate_hz": self._rate_hz, "symbol_rate_hz": timing.bandwidth_hz, "carrier_hz": carrier_hz}
        self.keeps_overview = active and settings.overview
        self._spectra = _spectrum_points(topology)
        self._floor_mw_per_hz = plan.nodes[topology.receiver_under_study].noise_mw / timing.bandwidth_hz
        self._constellations = [f"{link.name}_received" for link in topology.links]
        self._room: dict[str, int] = {}
        if self.keeps_overview:
            self._room = dict.fromkeys(self._spectra, _SPECTRUM_SAMPLES) | dict.fromkeys(
                self._constellations, _CONSTELLATION_SYMBOLS
            )
        if active:
            for point in settings.points:
                self._room[point] = max(settings.samples, self._room.get(point, 0))
        self._parts: defaultdict[str, list[Samples]] = defaultdict(list)
        self._trace = Trace(settings.trace_rows)
        self._events: list[tuple[int, str]] = []

    def is_recording(self, slot: Slot) -> bool:
        """Whether any probe still wants the samples of this slot."""
        return bool(self._room) and slot.purpose == "data" and slot.first >= self._start

    def wants(self, point: str) -> bool:
        """Whether the probe at this point still has room."""
        return point in self._room

    def probe(self, prefix: str, slot: Slot) -> Probe:
        """A probe for the points whose names begin with `prefix`."""
        return (lambda point, samples: self._keep(prefix + point, samples)) if self.is_recording(slot) else no_probe

    def _keep(self, point: str, samples: Samples) -> None:
        if point in self._room:
            parts = self._parts[point]
            # A retune can change the number of streams, which ends a recording of symbols.
            same_shape = not parts or len(parts[0]) == len(samples)
            if same_shape:
                parts.append(samples[:, : self._room[point]].copy())
                self._room[point] -= parts[-1].shape[1]
            if not (same_shape and self._room[point]):
                del self._room[point]

    def trace(self, slot: Slot, name: str, value: float) -> None:
        """Add one slot's value to the trace."""
        if self.keeps_overview:
            self._trace.add(slot.number, name, value)

    def log(self, time: int, event: str) -> None:
        """Add an event at this `time` in samples to the log, unless that is full."""
        if self.keeps_overview and len(self._events) < self._settings.trace_rows:
            self._events.append((time, event if len(self._events) + 1 < self._settings.trace_rows else "log full"))

    def _probe_details(self, recorded: dict[str, Samples]) -> dict[str, np.ndarray]:
        points = [point for point in self._settings.points if point in recorded]
        if not points:
            return {}
        details = {f"probes/{point}": recorded[point][:, : self._settings.samples] for point in points}
        return details | {f"probes/{name}": np.array(value) for name, value in self._rates.items()}

    def _spectrum_details(self, recorded: dict[str, Samples]) -> dict[str, np.ndarray]:
        """Of each point's strongest chain, in dBm/Hz."""
        points = [point for point in self._spectra if point in recorded]
        bins = min([_SPECTRUM_BINS, *(recorded[point].shape[1] for point in points)])
        details = {}
        for point in points:
            samples = recorded[point][:, :_SPECTRUM_SAMPLES]
            strongest_chain = np.argmax(mean_power(samples))
            frequencies, power = power_spectrum(samples[None, strongest_chain], bins)
            details["spectra/frequency_hz"] = frequencies * self._rate_hz
            details[f"spectra/{point}"] = to_db(power[0] * len(frequencies) / self._rate_hz)
            details["spectra/noise_floor"] = np.full(len(frequencies), to_db(self._floor_mw_per_hz))
        return details

    def _event_details(self) -> dict[str, np.ndarray]:
        if not self._events:
            return {}
        times, events = zip(*sorted(self._events, key=lambda entry: entry[0]))
        return {"events/time_s": np.array(times) / self._rate_hz, "events/event": np.array(events)}

    def details(self) -> dict[str, np.ndarray]:
        """All that was recorded, by its path in the archive."""
        recorded = {point: np.hstack(parts) for point, parts in self._parts.items()}
        details = self._probe_details(recorded)
        if not self.keeps_overview or not self._trace.used:
            return details
        details |= self._spectrum_details(recorded)
        for point in self._constellations:
            if point in recorded:
                details[f"constellations/{point}"] = recorded[point][:, :_CONSTELLATION_SYMBOLS]
        details |= {f"trace/{name}": column for name, column in self._trace.columns().items()}
        return details | self._event_details()
