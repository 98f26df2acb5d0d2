"""One sweep point's scenario, put together from each block's own settings."""

from collections.abc import Iterator
from typing import Literal

from linksim.cancellation.settings import CancellerSettings, DigitalCancellerSettings
from linksim.channel.settings import (
    ArraySettings,
    InterfererSettings,
    InterNodeSettings,
    LinkChannelSettings,
    PlaceSettings,
    PropagationSettings,
    SelfInterferenceSettings,
    TargetSettings,
)
from linksim.coding.settings import CodingSettings
from linksim.design.settings import DesignSettings
from linksim.modem.bandwidth import sized_waveform
from linksim.modem.settings import ReceiverSettings, WaveformSettings
from linksim.rf.settings import (
    AdcSettings,
    AmplifierSettings,
    BlockSettings,
    DacSettings,
    LnaSettings,
    MixerSettings,
    NoiseSettings,
)
from linksim.scenario.cell_settings import CellSettings
from linksim.scenario.operation_settings import (
    ControlSettings,
    DownlinkSettings,
    DuplexSettings,
    Event,
    HarqSettings,
    ProbeSettings,
    StoppingSettings,
    TrafficSettings,
    UplinkSettings,
)
from linksim.sensing.settings import FirstTargetSettings, SensingSettings
from linksim.settings import Decibels, Settings, setting

FORMAT_VERSION = 1
Faults = Iterator[tuple[str, str]]
"""What a rule refuses: the key to blame, and the reason with its remedy."""
_DUPLEX = "uplink.enabled"
_LISTENS = "uplink.enabled or targets"


class NodeSettings(Settings):
    """The tables that a node may have its own values in, as `nodes.NAME.TABLE.KEY`."""

    dac: DacSettings
    mixer: MixerSettings
    pa: AmplifierSettings
    canceller: CancellerSettings
    lna: LnaSettings
    noise: NoiseSettings
    adc: AdcSettings
    digital_canceller: DigitalCancellerSettings
    blocks: BlockSettings


class Scenario(Settings):
    """One sweep point's keys, validated. `nodes` and `places` hold the keys that are a node's own."""

    nodes: tuple[tuple[str, NodeSettings], ...] = ()
    places: tuple[tuple[str, PlaceSettings], ...] = ()
    title: str = setting("", "Shown on figures and reports.", max_length=500)
    variant: str = setting(
        "", "The name of one of the file's `[variants.NAME]` tables. Unset: each in turn.", max_length=100
    )
    topology: Literal["base-station", "two-way", "cell"] = setting(
        "base-station",
        "Node k with the terminals q and m; k and q, both full duplex, where q sends the UL; or k with many users.",
    )
    seed: int = setting(1, "Every random value follows from it.", ge=0, le=2**53)
    drops: int = setting(100, "Channel draws for each point; the cap, if a stopping rule is set.", ge=1, le=100_000_000)
    frames: int = setting(
        1,
        "Slots in each drop, idle ones included, rounded up to whole patterns. A cell has so many for each kind.",
        ge=1,
        le=10**12,
    )
    tx_power_dbm: float = setting(40.0, "Power of both senders, over all their chains.", ge=-150, le=100)
    ebn0_db: float | None = setting(
        None, "Sets the noise floor from the DL's mean energy per information bit at one antenna.", ge=-50, le=200
    )
    carrier_hz: float = setting(28e9, "Carrier frequency.", gt=0, le=1e13)
    events: tuple[Event, ...] = setting((), "Scripted events, each an `[[events]]` table.", max_length=256)
    interferers: tuple[InterfererSettings, ...] = setting(
        (), "Senders from outside the link, each an `[[interferers]]` table.", max_length=8
    )
    interferer_boost_db: Decibels = setting(
        0.0, "Adds to the power of every interferer, so that a sweep or `find` can vary it.", needs="interferers"
    )

    targets: tuple[TargetSettings, ...] = setting(
        (), "Radar targets, each a `[[targets]]` table. With any, node k senses.", max_length=16
    )

    array: ArraySettings = setting(ArraySettings(), "The antennas of node k, and of node q in the two-way topology.")
    downlink: DownlinkSettings = setting(DownlinkSettings(), "From node k to node q.")
    uplink: UplinkSettings = setting(UplinkSettings(), "From node m, or in the two-way topology node q, to node k.")
    cell: CellSettings = setting(CellSettings(), "Node k's users and neighbours.", needs="topology=cell")
    propagation: PropagationSettings = setting(
        PropagationSettings(), "The place, in which the nodes' positions give each channel's loss, delay and direction."
    )
    dl_channel: LinkChannelSettings = setting(LinkChannelSettings(), "The channel from k to q.")
    ul_channel: LinkChannelSettings = setting(LinkChannelSettings(), "The UL's channel.", needs=_DUPLEX)
    si_channel: SelfInterferenceSettings = setting(
        SelfInterferenceSettings(), "From a full-duplex node to itself.", needs=_LISTENS
    )
    inter_node_channel: InterNodeSettings = setting(InterNodeSettings(), "Interference from m to q.", needs=_DUPLEX)
    design: DesignSettings = setting(DesignSettings(), "How beams, taps and precoders are chosen.")
    waveform: WaveformSettings = setting(WaveformSettings(), "What both senders send.")
    coding: CodingSettings = setting(CodingSettings(), "Blocks and their code.")
    dac: DacSettings = setting(DacSettings(), "Every TX chain's DAC.")
    mixer: MixerSettings = setting(MixerSettings(), "Every mixer and oscillator.")
    pa: AmplifierSettings = setting(AmplifierSettings(), "Every TX chain's power amplifier.")
    canceller: CancellerSettings = setting(
        CancellerSettings(), "A full-duplex node's analog canceller.", needs=_LISTENS
    )
    lna: LnaSettings = setting(LnaSettings(), "Every RX chain's low-noise amplifier.")
    noise: NoiseSettings = setting(NoiseSettings(), "Receiver noise.")
    adc: AdcSettings = setting(AdcSettings(), "Every RX chain's ADC and gain control.")
    digital_canceller: DigitalCancellerSettings = setting(
        DigitalCancellerSettings(), "A full-duplex node's digital canceller.", needs=_LISTENS
    )
    blocks: BlockSettings = setting(BlockSettings(), "Your own blocks in every chain. Only Python can set them.")
    receiver: ReceiverSettings = setting(ReceiverSettings(), "Both receivers.")
    sensing: SensingSettings = setting(SensingSettings(), "Node k's radar.", needs="targets")
    first_target: FirstTargetSettings = setting(
        FirstTargetSettings(),
        "Values that replace those of the first target, so that a sweep or `find` can vary them.",
        needs="targets",
    )
    duplex: DuplexSettings = setting(DuplexSettings(), "How the two directions share the air.")
    traffic: TrafficSettings = setting(TrafficSettings(), "What there is to send.")
    harq: HarqSettings = setting(HarqSettings(), "Retransmissions of lost blocks (HARQ).")
    control: ControlSettings = setting(
        ControlSettings(),
        "A full-duplex node's controller. Each kind of slot, and each of a cell's pairs, has its own.",
    )
    probes: ProbeSettings = setting(ProbeSettings(), "What is recorded of one drop.")
    stopping: StoppingSettings = setting(StoppingSettings(), "Rules that end a point before `drops`. Either suffices.")

    @property
    def channel_tables(self) -> tuple[str, ...]:
        """The names of the channel tables in use. Without an UL, only a radar hears the SI."""
        if self.uplink.enabled:
            return "dl_channel", "ul_channel", "si_channel", "inter_node_channel"
        return ("dl_channel", "si_channel") if self.targets else ("dl_channel",)

    @property
    def channels(self) -> dict[str, LinkChannelSettings | SelfInterferenceSettings]:
        """Those tables by their names, if they give a model or a file."""
        tables = {name: getattr(self, name) for name in self.channel_tables}
        return {name: table for name, table in tables.items() if table.file or table.model != "none"}

    @property
    def placed_targets(self) -> tuple[TargetSettings, ...]:
        """The targets, with the keys of `first_target` in place."""
        changes = self.first_target.model_dump(exclude_none=True)
        return (*(first.model_copy(update=changes) for first in self.targets[:1]), *self.targets[1:])

    @property
    def is_cell(self) -> bool:
        """Whether node k serves many users."""
        return self.topology == "cell"

    @property
    def sized_waveform(self) -> WaveformSettings:
        """The waveform, with the sizes that `bandwidth_hz` and `ofdm_symbols` stand for."""
        return sized_waveform(self.waveform, self.carrier_hz)

    def place_of(self, node: str) -> PlaceSettings:
        """The keys of the node's place, as they were given."""
        return dict(self.places).get(node) or PlaceSettings()

    def hardware_of(self, node: str) -> NodeSettings:
        """The top-level tables, with the node's own keys in place of theirs."""
        tables = {table: getattr(self, table) for table in NodeSettings.model_fields}
        return dict(self.nodes).get(node) or NodeSettings.model_construct(**tables)
