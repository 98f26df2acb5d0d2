"""The files and the Python objects that a scenario names. They are read once, and travel with the work."""

import functools
import hashlib
import logging
import uuid
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from linksim.channel.generated import GeneratedChannel
from linksim.channel.measured import Band, MeasuredChannel
from linksim.channel.settings import ChannelFileSettings
from linksim.errors import InputError
from linksim.rf.fitted_amplifier import AmplifierModel
from linksim.rf.unmeasured_gain import read_checked_amplifier
from linksim.scenario.keys import OBJECT_KEYS, value_of
from linksim.scenario.model import Scenario
from linksim.scenario.timing import Timing
from linksim.scenario.topology import topology_of
from linksim.settings import is_users_own
from linksim.user_code.identity import distinct_identities


@dataclass(frozen=True)
class PointFiles:
    """What one sweep point takes from files and from Python. `digests` holds each one's name and SHA-256."""

    digests: tuple[tuple[str, str], ...] = ()
    amplifiers: dict[str | None, AmplifierModel] = field(default_factory=dict, compare=False)
    """By the name of their file."""
    channels: dict[str, MeasuredChannel | GeneratedChannel] = field(default_factory=dict, compare=False)
    objects: dict[str, Any] = field(default_factory=dict, compare=False)
    objects_tag: str = ""
    """New in each run that has objects. Plans are cached, and must not bring an earlier run's objects with them."""

    def with_new_tag(self) -> "PointFiles":
        """The same inputs, under a tag that no cached plan has."""
        return replace(self, objects_tag=uuid.uuid4().hex)


def file_digest(name: str) -> str:
    """The SHA-256 of a file, or of a SigMF recording's samples."""
    from linksim.formats.sigmf_files import dataset_of

    path = Path(name)
    with (dataset_of(path) if path.suffix == ".sigmf-meta" else path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_channel(table: str, settings: ChannelFileSettings, shape: tuple[int, int], band: Band) -> MeasuredChannel:
    from linksim.channel.array_channels import read_array_channel
    from linksim.channel.touchstone_channels import read_touchstone_channel
    from linksim.formats.touchstone import is_touchstone

    read = read_touchstone_channel if is_touchstone(Path(str(settings.file))) else read_array_channel
    return read(table, settings, shape, band)


def _log_how_files_were_read(loaded: list[PointFiles]) -> None:
    channels = (channel for files in loaded for channel in files.channels.values())
    for description in dict.fromkeys(
        channel.description for channel in channels if isinstance(channel, MeasuredChannel)
    ):
        logging.getLogger("linksim").info("%s", description)


def _objects_of(scenario: Scenario, objects: dict[str, Any]) -> dict[str, Any]:
    named = {value: key for key in reversed(OBJECT_KEYS) if is_users_own(value := value_of(scenario, key))}
    for name in named.keys() - objects.keys():
        raise InputError(f'{named[name]} = "{name}": no file holds a Python object; give it to `linksim.run` again')
    return {name: objects[name] for name in sorted(named)}


def read_files(points: list[Scenario], objects: dict[str, Any]) -> list[PointFiles]:
    """Each point's files and objects. A file that several points name is read once."""
    # Ahead of a channel's trial draws, which may change its state.
    identities = distinct_identities(objects)
    generated = functools.cache(lambda name, shape: GeneratedChannel(objects[name], name, shape))
    channel_in = functools.cache(_read_channel)
    amplifier_in = functools.cache(read_checked_amplifier)
    digest_of = functools.cache(file_digest)
    loaded = []
    tag = uuid.uuid4().hex
    for scenario in points:
        timing = Timing(scenario.sized_waveform)
        topology = topology_of(scenario)
        band = Band(scenario.carrier_hz, timing.occupied_hz, timing.sample_rate_hz)
        named = _objects_of(scenario, objects)
        channels: dict[str, MeasuredChannel | GeneratedChannel] = {}
        pa_files = [scenario.hardware_of(link.route.sender).pa.file for link in topology.links]
        amplifiers: dict[str | None, AmplifierModel] = {name: amplifier_in(Path(name)) for name in pa_files if name}
        names = [name for name in amplifiers if name]
        for route in topology.routes:
            if (table := getattr(scenario, route.table)).file:
                names.append(table.file)
                channels[route.table] = channel_in(route.table, table, topology.shape(route), band)
            elif is_users_own(table.model):
                channels[route.table] = generated(table.model, topology.shape(route))
        digests = *((name, digest_of(name)) for name in names), *((name, identities[name]) for name in named)
        loaded.append(PointFiles(digests, amplifiers, channels, named, tag if named else ""))
    _log_how_files_were_read(loaded)
    return loaded
