"""One channel of the air, as far as it is known before a drop is drawn."""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Real
from linksim.channel.antennas import AntennaArray
from linksim.channel.clutter import draw_clutter, last_echo_s
from linksim.channel.generated import GeneratedChannel
from linksim.channel.links import draw_link, excess_delay_s, has_rays, pattern_gains
from linksim.channel.measured import Band, MeasuredChannel
from linksim.channel.paths import Channel
from linksim.channel.placed_links import draw_placed_link, placed_excess_delay_s
from linksim.channel.placement import Placement
from linksim.channel.scattering import array_delays_s
from linksim.channel.self_interference import direct_delays_s, draw_self_interference
from linksim.channel.settings import ArraySettings, LinkChannelSettings, SelfInterferenceSettings
from linksim.dsp.seeds import Draw, Seeds
from linksim.dsp.units import from_db, to_db
from linksim.scenario.topology import RouteLayout


@dataclass(frozen=True, eq=False)
class RoutePlan:
    """A channel model between two arrays. `measured` takes the model's place if the channel is the user's own."""

    layout: RouteLayout
    settings: LinkChannelSettings | SelfInterferenceSettings
    tx_array: AntennaArray
    rx_array: AntennaArray
    geometry: ArraySettings
    measured: MeasuredChannel | GeneratedChannel | None
    true_delays: Band | None
    placement: Placement | None = None
    """Its two nodes' geometry, if that gives its loss, its delay and its direction."""

    @functools.cached_property
    def pair_delays_s(self) -> Real:
        """The interpolation nodes for the true time delays of one path between all pairs of antennas."""
        if self.true_delays is None or self.measured is not None or self.settings.model == "none":
            return np.zeros(1)
        if isinstance(self.settings, SelfInterferenceSettings):
            return direct_delays_s(self.geometry, self.true_delays)
        return array_delays_s(self.tx_array, self.rx_array, self.true_delays) if self.has_rays else np.zeros(1)

    @property
    def has_rays(self) -> bool:
        """Whether its model has plane waves with directions."""
        return self.measured is None and has_rays(self.settings.model)

    @property
    def is_free_space_si(self) -> bool:
        """Whether it is SI whose level follows from the antennas' distances."""
        settings = self.settings
        is_modelled = self.measured is None and settings.model != "none"
        return is_modelled and isinstance(settings, SelfInterferenceSettings) and settings.free_space

    @functools.cached_property
    def delays_s(self) -> Real:
        """The delays of its paths, or the bounds of those that are drawn."""
        settings = self.settings
        if self.measured is not None:
            later_s = self.measured.delays_s
        elif isinstance(settings, SelfInterferenceSettings):
            reflections_ns = settings.delays_ns if settings.model == "delayed" else ()
            later_s = np.r_[self.pair_delays_s, np.array(reflections_ns) * 1e-9]
        elif settings.model in ("fixed", "rayleigh"):
            later_s = np.array(settings.delays_ns) * 1e-9
        else:
            placement = self.placement
            excess_s = excess_delay_s(settings) if placement is None else placed_excess_delay_s(settings, placement)
            later_s = np.unique([self.pair_delays_s[0], excess_s + self.pair_delays_s[-1]])
        return (settings.delay_ns * 1e-9 if self.placement is None else self.placement.delay_s) + later_s

    @property
    def last_echo_s(self) -> float | None:
        """A bound on the delays of its clutter, if it has any. `delays_s` and `draw` leave the clutter out."""
        if isinstance(self.settings, SelfInterferenceSettings) and self.settings.clutter_loss_db is not None:
            return last_echo_s(self.settings)
        return None

    def draw_clutter(self, seeds: Seeds) -> Channel:
        """One drop's echoes from the surroundings."""
        assert isinstance(self.settings, SelfInterferenceSettings)
        generator = seeds.generator(Draw.CLUTTER.format(self.layout.sender))
        return draw_clutter(generator, self.settings, self.tx_array, self.rx_array)

    @property
    def _isolation_gain(self) -> float:
        return from_db(-self.settings.isolation_db) if isinstance(self.settings, SelfInterferenceSettings) else 1.0

    @property
    def mean_gain(self) -> float:
        """The mean power gain between two antennas."""
        if self.placement is not None:
            return self.placement.mean_gain
        if self.measured is None:
            return from_db(-self.settings.path_loss_db) * self._isolation_gain
        return self.measured.mean_gain * self._isolation_gain

    @property
    def pattern_gain(self) -> float:
        """The elements' mean power gain at both ends: for the direct ray if it is fixed, or else for scattered rays."""
        direct_gain, scattered_gain = pattern_gains(self.tx_array, self.rx_array)
        return (direct_gain if self.settings.model == "fixed" else scattered_gain) ** 2

    def coupling_loss_db(self, seeds: Seeds) -> float:
        """An inbound route's loss between two antennas in one drop: with their pattern and any shadowing."""
        if self.measured is not None:
            return -float(to_db(self.mean_gain))
        if (placement := self.placement) is None:
            return -float(to_db(self.mean_gain * self.pattern_gain))
        element_gain = self.rx_array.element_gain(*map(np.array, placement.near.direction_to(placement.far)))
        return placement.draw(seeds).path_loss_db - float(to_db(element_gain**2))

    @property
    def fades(self) -> bool:
        """Whether drops draw different channels. A file that has not been read is taken to hold several."""
        if self.last_echo_s is not None:
            return True
        if self.settings.file:
            return not isinstance(self.measured, MeasuredChannel) or len(self.measured.gains) > 1
        return self._has_fading or (self.placement is not None and self.placement.is_random)

    @property
    def _has_fading(self) -> bool:
        return self.settings.model not in ("fixed", "none")

    @property
    def draws_delays(self) -> bool:
        """Whether its paths lie anywhere between the bounds in `delays_s`."""
        if isinstance(self.measured, GeneratedChannel):
            return bool(self.measured.draws_delays)
        has_drawn_paths = self.measured is None and self.settings.model.startswith(("clustered", "tdl", "cdl"))
        return has_drawn_paths and len(self.delays_s) > 1

    @property
    def is_time_varying(self) -> bool:
        """Whether it has a Doppler spread."""
        return bool(self.settings.doppler_hz) and self._has_fading and self.measured is None

    def draw(self, seeds: Seeds) -> Channel:
        """One drop's channel between the antennas."""
        settings = self.settings
        generator = seeds.generator(self.layout.stream or self.layout.table)
        if isinstance(self.measured, GeneratedChannel):
            return self.measured.draw(generator, settings.delay_ns * 1e-9).scaled(self._isolation_gain**0.5)
        if self.measured is not None:
            return self.measured.draw(seeds.drop, settings.delay_ns * 1e-9).scaled(self._isolation_gain**0.5)
        if isinstance(settings, SelfInterferenceSettings):
            return draw_self_interference(generator, settings, self.geometry, self.true_delays)
        near, far = (self.rx_array, self.tx_array) if self.layout.inbound else (self.tx_array, self.rx_array)
        if self.placement is None:
            return draw_link(generator, settings, near, far, self.true_delays, inbound=self.layout.inbound)
        large_scale = self.placement.draw(seeds)
        channel = draw_placed_link(generator, settings, self.placement, large_scale, (near, far), self.true_delays)
        return channel.reversed() if self.layout.inbound else channel
