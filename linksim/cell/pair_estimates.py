"""Estimates of every pair's rates that need no design: from its users' own slots and the channel between them."""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cell.layout import CellLayout
from linksim.cell.slot_designer import SlotDesigner
from linksim.channel.paths import Channel
from linksim.design.wideband_rates import equalised_rates
from linksim.dsp.matrices import outer_product
from linksim.noise_budget.chain_paths import ChainPaths
from linksim.noise_budget.mmse import over_band
from linksim.simulation.slot_kinds import SlotKind, User


def _cross_link_covariance(victim: SlotKind, sender: SlotKind, channel: Channel) -> Complex:
    """The cross-link interference R = H W W^H H^H at a DL user, plus its mixer's image of that, which is conj(R)."""
    ul_link = sender.link_of(*sender.users)
    model = victim.prediction(*victim.users).receiver_model
    sent = outer_product(sender.tuning.precoder(ul_link.sender)[None])
    covariance = model.mean_through(ChainPaths(channel.gains[None], channel.delays_s), sent)[0]
    return covariance + model.link.receiver.receive.image_ratio * covariance.conj()


def _dl_rate_ratios(victim: SlotKind, interferences: Complex) -> Real:
    """A DL user's rate beside each of the covariances `interferences`, over its rate without them."""
    prediction = victim.prediction(*victim.users)
    noises = over_band(prediction.budget.noise()) + np.concatenate([0 * interferences[:1], interferences])
    alone, *disturbed = equalised_rates(prediction.receiver_model.link, prediction.budget.signal, noises)
    return np.array(disturbed) / alone if alone else np.ones(len(interferences))


def estimated_pair_rates(designer: SlotDesigner, layout: CellLayout, letter: str) -> Real:
    """Each pair's rates in a slot of this `letter`, shaped (links, DL users, UL users).

    They leave out the SI and the sub-bands' widths, which differ little among a user's pairs. Designs show them.
    """
    on_sub_bands = letter == "X"
    singles = {
        user: designer.in_tdd(user) if on_sub_bands else designer.single(letter, user) for user in designer.users
    }
    dl_count, ul_count = designer.counts
    rates = np.empty((2, dl_count, ul_count))
    for user, kind in singles.items():
        by_user = rates[user.link] if user.link == 0 else rates[user.link].T
        by_user[user.number] = kind.rates_bps_hz[user]
    if on_sub_bands or not layout.users_hear_each_other:
        return rates
    for dl_user in range(dl_count):
        victim = singles[User(0, dl_user)]
        interferences = [
            _cross_link_covariance(victim, singles[User(1, ul_user)], layout.channel_between((dl_user, ul_user)))
            for ul_user in range(ul_count)
        ]
        rates[0, dl_user] *= _dl_rate_ratios(victim, np.array(interferences))
    return rates
