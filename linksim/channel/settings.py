"""The tables of the antenna arrays, the nodes' places and the four channels."""

from typing import Annotated, Literal

from pydantic import Field

from linksim.settings import OR_USERS_OWN, Decibels, DelayNs, Settings, setting

TDL_MODELS = "tdl-a|tdl-b|tdl-c|tdl-d|tdl-e"
CDL_MODELS = "cdl-a|cdl-b|cdl-c|cdl-d|cdl-e"
_3GPP = ".model=umi|uma|office"
_Ports = tuple[Annotated[int, Field(ge=1)], ...]
TargetRange = Annotated[float, Field(ge=0.1, le=1e7)]
TargetSpeed = Annotated[float, Field(ge=-1e4, le=1e4)]
TargetAzimuth = Annotated[float, Field(ge=-90, le=90)]
TargetCrossSection = Annotated[float, Field(ge=-200, le=100)]
Fluctuation = Literal["steady", "swerling-1", "swerling-3"]
# fmt: off
LinkChannelModel = Literal["none", "clustered", "fixed", "rayleigh", "tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e",
                    "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e"]
# fmt: on


class ArraySettings(Settings):
    """The `array` table: node k's antennas and phase shifters."""

    tx_chains: int = setting(4, "TX RF chains at node k.", ge=1, le=16)
    rx_chains: int = setting(2, "RX RF chains at node k.", ge=1, le=16)
    antennas_per_chain: int = setting(16, "Antennas behind each chain's phase shifters.", ge=1, le=1024)
    rx_antennas_per_chain: int | None = setting(None, "The RX chains' own number. Unset: the same.", ge=1, le=1024)
    rows: int = setting(1, "Rows of each chain's antennas; more than 1 makes a planar array.", ge=1, le=64)
    separation_wavelengths: float = setting(
        2.0,
        "The paper's distance d, by which the RX array stands in front of the TX array.",
        ge=0.01,
        le=1e5,
        needs="!.rx_offset_wavelengths",
    )
    angle_deg: float = setting(
        30.0, "The paper's angle omega between the two arrays.", ge=0, le=180, needs="!.rx_offset_wavelengths"
    )
    rx_offset_wavelengths: tuple[Annotated[float, Field(ge=-1e5, le=1e5)], ...] | None = setting(
        None,
        "`[x, y, z]` from the TX array's centre to the RX array's, with both facing along x. `[0, 0, -10]` stacks "
        "them. Unset: the paper's layout.",
        min_length=3,
        max_length=3,
    )
    phase_shifter_bits: int | None = setting(None, "Resolution of the phase shifters. Unset: continuous.", ge=1, le=16)
    calibration_error_deg: float = setting(
        0.0, "RMS error in the phase of each TX and RX phase shifter, which the design does not know.", ge=0, le=180
    )
    calibration_error_db: float = setting(0.0, "The same for their gains.", ge=0, le=6)
    true_delays: bool = setting(
        False, "Give each antenna pair the delay of its own path, in the direct SI and in every ray."
    )
    element: Literal["isotropic", "tr38901"] = setting(
        "isotropic", "Each antenna's pattern. `tr38901` is that of TR 38.901, table 7.3-1, with 8 dBi."
    )
    tx_facing_deg: float = setting(
        0.0, "The azimuth in which the TX antennas point.", ge=-180, le=180, needs=".element=tr38901"
    )
    rx_facing_deg: float = setting(
        0.0, "The azimuth in which the RX antennas point.", ge=-180, le=180, needs=".element=tr38901"
    )

    @property
    def rx_per_chain(self) -> int:
        """The antennas behind each RX chain."""
        return self.rx_antennas_per_chain or self.antennas_per_chain


class PropagationSettings(Settings):
    """The `propagation` table: how the nodes' positions give the channels between them."""

    model: Literal["none", "free-space", "umi", "uma", "office"] = setting(
        "none", "Friis' formula, or TR 38.901's urban micro cell, urban macro cell or open office."
    )
    line_of_sight: Literal["random", "always", "never"] = setting(
        "random", "Whether each link has a line of sight (LOS): by the model's probability, or as given.", needs=_3GPP
    )
    shadowing: bool = setting(True, "Draw log-normal shadowing, and the spread of the walls' loss.", needs=_3GPP)
    indoor_share: float = setting(0.0, "The probability that a user is indoors.", ge=0, le=1, needs=".model=umi|uma")
    high_loss_share: float = setting(
        0.5,
        "The probability that an indoor user's wall is of the high-loss kind. The default is TR 38.901's, table 7.8-1.",
        ge=0,
        le=1,
        needs=".model=umi|uma",
    )
    walls: Literal["v19", "v14"] = setting(
        "v19",
        "The version of TR 38.901 whose loss of coated glass is used. 3GPP's calibration of 2016 had that of `v14`.",
        needs=".model=umi|uma, .indoor_share",
    )
    k_factor_db: float | None = setting(
        None,
        "A direct ray's power over that of the rest. Unset: the fading model's own, or else 9, or 7 in an office.",
        ge=-100,
        le=200,
        needs=".model, .model=free-space or !.line_of_sight=never",
    )


class PlaceSettings(Settings):
    """The keys that only a node has, as `nodes.NAME.KEY`."""

    position_m: tuple[Annotated[float, Field(ge=-1e7, le=1e7)], ...] | None = setting(
        None,
        "`[x, y, z]`, with z the height. Node k faces along x, and the others face node k. Unset, for node k: "
        "at the origin, and 10 m high, or 25 m in `uma` and 3 m in `office`.",
        min_length=3,
        max_length=3,
        needs="propagation.model",
    )


class ChannelFileSettings(Settings):
    """Keys that let any channel come from a file."""

    file: str | None = setting(
        None, "A Touchstone file or an array file, used in place of the model and its path loss."
    )
    variable: str | None = setting(None, "The array's name, if the file holds several.", needs=".file")
    tx_ports: _Ports = setting((), "Touchstone port of each TX antenna, counted from 1.", needs=".file")
    rx_ports: _Ports = setting((), "Touchstone port of each RX antenna, counted from 1.", needs=".file")
    file_delays_ns: tuple[DelayNs, ...] = setting(
        (), "Delay of each tap in an array file. Empty: one sample apart.", needs=".file"
    )


class LinkChannelSettings(ChannelFileSettings):
    """The table of a channel between two nodes: the downlink's or the uplink's."""

    model: Annotated[LinkChannelModel, OR_USERS_OWN] = setting("clustered", "Fading model.", needs="!.file")
    path_loss_db: float = setting(
        110.0,
        "Mean loss between any two antennas.",
        ge=0,
        le=300,
        needs="!.file, .model, !.model=python, !propagation.model",
    )
    delay_ns: DelayNs = setting(
        0.0,
        "Delay of the first path, which an estimating receiver has to find.",
        needs="!propagation.model or .file or .model=python",
    )
    delay_spread_ns: float = setting(
        0.0, "RMS delay spread.", ge=0, le=1e5, needs=f".model=clustered|{TDL_MODELS}|{CDL_MODELS}"
    )
    doppler_hz: float = setting(
        0.0, "Largest Doppler shift.", ge=0, le=1e6, needs=f".model=clustered|rayleigh|{TDL_MODELS}|{CDL_MODELS}"
    )
    clusters: int = setting(6, "Clusters of rays.", ge=1, le=64, needs=".model=clustered")
    rays: int = setting(8, "Rays in a cluster.", ge=1, le=64, needs=".model=clustered")
    ray_spread_deg: float = setting(
        10.0, "Standard deviation of a ray's angle about its cluster.", ge=0, le=90, needs=".model=clustered"
    )
    near_spread_deg: float | None = setting(
        None, "RMS azimuth spread at node k. Unset: the table's.", gt=0, le=100, needs=f".model={CDL_MODELS}"
    )
    far_spread_deg: float | None = setting(
        None, "RMS azimuth spread at the other node. Unset: the table's.", gt=0, le=100, needs=f".model={CDL_MODELS}"
    )
    delays_ns: tuple[DelayNs, ...] = setting(
        (0.0,), "Delay of each path, added to `delay_ns`.", min_length=1, max_length=256, needs=".model=fixed|rayleigh"
    )
    powers_db: tuple[Decibels, ...] = setting(
        (0.0,), "Relative power of each path.", min_length=1, needs=".model=fixed|rayleigh"
    )
    phases_deg: tuple[float, ...] = setting((), "Phase of each path at the carrier. Empty: 0.", needs=".model=fixed")


class InterNodeSettings(LinkChannelSettings):
    """The table of the channel from the UL user to the DL user: cross-link interference."""

    model: Annotated[LinkChannelModel, OR_USERS_OWN] = setting(
        "none", "Fading model. With a `propagation.model` the default is `clustered`.", needs="!.file"
    )


class SelfInterferenceSettings(ChannelFileSettings):
    """The table of the self-interference (SI) channel."""

    model: Annotated[Literal["flat", "delayed", "none"], OR_USERS_OWN] = setting(
        "flat", "Rician SI whose diffuse part arrives with the direct path, or at `delays_ns`.", needs="!.file"
    )
    path_loss_db: float = setting(
        40.0,
        "Mean loss between an isotropic TX and RX antenna.",
        ge=0,
        le=300,
        needs="!.file, !.model=python, !.free_space",
    )
    free_space: bool = setting(
        False,
        "Take the level from the antennas' distances, in place of `path_loss_db`.",
        needs="!.file, .model=flat|delayed",
    )
    isolation_db: float = setting(
        0.0,
        "Further loss, as from a shield between the arrays, on top of any model or file.",
        ge=0,
        le=300,
        needs=".model or .file",
    )
    k_factor_db: float = setting(35.0, "Direct power over diffuse power.", ge=-100, le=200, needs="!.file")
    delay_ns: DelayNs = setting(0.0, "Delay of the direct path.")
    delays_ns: tuple[DelayNs, ...] = setting(
        (10.0, 20.0, 30.0),
        "Delay of each reflection after the direct path.",
        min_length=1,
        max_length=64,
        needs=".model=delayed",
    )
    powers_db: tuple[Decibels, ...] = setting(
        (0.0, -3.0, -6.0), "Relative power of each reflection.", min_length=1, needs=".model=delayed"
    )
    doppler_hz: float = setting(0.0, "Largest Doppler shift of the diffuse part.", ge=0, le=1e6, needs="!.file")
    clutter_loss_db: float | None = setting(
        None,
        "Mean loss between two antennas by all echoes from the surroundings, on top of any model or file.",
        ge=0,
        le=300,
    )
    clutter_delay_spread_ns: float = setting(
        265.0, "RMS delay spread of those echoes. The default is 3GPP's median.", ge=0, le=1e5, needs=".clutter_loss_db"
    )


class InterfererSettings(Settings):
    """One `[[interferers]]` table: a sender from outside the link, such as a blocker or a jammer."""

    kind: Literal["tone", "noise"] = setting("tone", "A continuous wave (CW), or Gaussian noise with a flat spectrum.")
    at: str | None = setting(None, "The node that hears it. Unset: node k.", max_length=100)
    power_dbm: float = setting(..., "Its power at the port of each RX antenna of that node.", ge=-200, le=100)
    azimuth_deg: float = setting(0.0, "Its azimuth, to the left of where that node faces.", ge=-180, le=180)
    offset_hz: float = setting(0.0, "Its middle frequency, from the carrier. It must lie in the sampled band.")
    bandwidth_hz: float | None = setting(None, "The width of the noise. Unset: the link's own bandwidth.", gt=0)


class TargetSettings(Settings):
    """One `[[targets]]` table: a point that reflects node k's signal back to it."""

    range_m: TargetRange = setting(..., "Its distance from node k.")
    speed_m_s: TargetSpeed = setting(0.0, "Its radial speed, which is positive when it nears.")
    azimuth_deg: TargetAzimuth = setting(0.0, "Its azimuth, from x towards y.")
    rcs_dbsm: TargetCrossSection = setting(0.0, "Its mean radar cross-section (RCS), in dB against a square metre.")
    fluctuation: Fluctuation = setting("steady", "How that cross-section varies from drop to drop.")
