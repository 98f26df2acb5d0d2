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

_POOR_FIT_DB = -40.0


@dataclass(frozen=True)
class PointFiles:
    """What one sweep point takes from files. `digests` holds each file's path and SHA-256."""

    digests: tuple[tuple[str, str], ...] = ()
    amplifier: AmplifierModel | None = field(default=None, compare=False)
    channels: dict[str, MeasuredChannel] = field(default_factory=dict, compare=False)


def _digest(name: str) -> str:
    path = Path(name)
    with (path.with_suffix(".sigmf-data") if path.suffix == ".sigmf-meta" else path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _warn(message: str) -> None:
    warnings.warn(message, LinksimWarning, stacklevel=2)


def read_files(points: list[Scenario]) -> list[PointFiles]:
    channel_in, amplifier_in = functools.cache(read_channel), functools.cache(read_amplifier_model)
    digest_of = functools.cache(_digest)
    loaded = []
    for scenario in points:
        timing, channels, amplifier = Timing(scenario.waveform), {}, None
        band = Band(scenario.carrier_hz, timing.occupied_hz, timing.sample_rate_hz)
        tables = {name: table for name, table in scenario.channels.items() if table.file}
        for name, table in tables.items():
            channels[name] = channel = channel_in(name, table, scenario.channel_shape(name), band)
            if channel.fit_error_db is not None and channel.fit_error_db > _POOR_FIT_DB:
                _warn(
                    f"taps match {table.file} only to {channel.fit_error_db:.0f} dB; it is noisy or its delays are long"
                )
        if scenario.pa.file:
            amplifier = amplifier_in(Path(scenario.pa.file))
            if amplifier.sample_rate_hz and abs(amplifier.sample_rate_hz / timing.sample_rate_hz - 1) > 0.01:
                _warn(
                    f"{scenario.pa.file} was fitted at {amplifier.sample_rate_hz:g} samples/s and runs here at "
                    f"{timing.sample_rate_hz:g}, which stretches its memory"
                )
        names = [name for name in (scenario.pa.file, *(table.file for table in tables.values())) if name]
        loaded.append(PointFiles(tuple((name, digest_of(name)) for name in names), amplifier, channels))
    return loaded
