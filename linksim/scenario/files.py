"""The files that a scenario names. They are read once, where the run starts, and travel with the work."""

import functools
import hashlib
import warnings
from dataclasses import dataclass, field
from pathlib import Path

from linksim.channel.measured import Band, MeasuredChannel, read_channel
from linksim.errors import LinksimWarning
from linksim.rf.fitted_amplifier import AmplifierModel, read_amplifier_model
from linksim.scenario.model import Scenario
from linksim.scenario.timing import Timing
from linksim.scenario.topology import topology_of

_POOR_FIT_DB = -40.0


@dataclass(frozen=True)
class PointFiles:
    """What one sweep point takes from files. `digests` holds each file's path and SHA-256."""

    digests: tuple[tuple[str, str], ...] = ()
    amplifiers: dict[str | None, AmplifierModel] = field(default_factory=dict, compare=False)
    """By the name of their file."""
    channels: dict[str, MeasuredChannel] = field(default_factory=dict, compare=False)


def file_digest(name: str) -> str:
    path = Path(name)
    with (path.with_suffix(".sigmf-data") if path.suffix == ".sigmf-meta" else path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _warn(message: str) -> None:
    warnings.warn(message, LinksimWarning, stacklevel=2)


def read_files(points: list[Scenario]) -> list[PointFiles]:
    channel_in, amplifier_in = functools.cache(read_channel), functools.cache(read_amplifier_model)
    digest_of = functools.cache(file_digest)
    loaded = []
    for scenario in points:
        timing, topology = Timing(scenario.waveform), topology_of(scenario)
        band, channels = Band(scenario.carrier_hz, timing.occupied_hz, timing.sample_rate_hz), {}
        pa_files = [scenario.hardware_of(link.route.sender).pa.file for link in topology.links]
        amplifiers: dict[str | None, AmplifierModel] = {name: amplifier_in(Path(name)) for name in pa_files if name}
        names = [name for name in amplifiers if name]
        for route in topology.routes:
            if (table := getattr(scenario, route.table)).file:
                names.append(table.file)
                channels[route.table] = channel = channel_in(route.table, table, topology.shape(route), band)
                if channel.fit_error_db is not None and channel.fit_error_db > _POOR_FIT_DB:
                    _warn(
                        f"taps match {table.file} only to {channel.fit_error_db:.0f} dB; it is noisy or its delays "
                        "are long"
                    )
        for name, amplifier in amplifiers.items():
            if amplifier.sample_rate_hz and abs(amplifier.sample_rate_hz / timing.sample_rate_hz - 1) > 0.01:
                _warn(
                    f"{name} was fitted at {amplifier.sample_rate_hz:g} samples/s and runs here at "
                    f"{timing.sample_rate_hz:g}, which stretches its memory"
                )
        loaded.append(PointFiles(tuple((name, digest_of(name)) for name in names), amplifiers, channels))
    return loaded
