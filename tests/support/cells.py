"""Cells whose answers are known from elsewhere, and a convex solver to check the scheduler against."""

import numpy as np
import scipy.optimize

# One antenna at each end, no SI and no fading: UMi at 4 GHz on 20 MHz.
PLAIN_CELL = {
    "topology": "cell",
    "carrier_hz": 4e9,
    "propagation.model": "umi",
    "waveform.bandwidth_hz": 20e6,
    "tx_power_dbm": 30,
    "uplink.tx_power_dbm": 23,
    "array.tx_chains": 1,
    "array.rx_chains": 1,
    "array.antennas_per_chain": 1,
    "downlink.antennas": 1,
    "dl_channel.model": "fixed",
    "ul_channel.model": "fixed",
    "inter_node_channel.model": "fixed",
    "si_channel.model": "none",
    "canceller.taps": 0,
    "nodes.k.lna.noise_figure_db": 5,
    "nodes.q.lna.noise_figure_db": 9,
    "adc.bits": "none",
}
# That cell by a separate NumPy model: the gain of all users, of the DL and of the UL, each good to 0.03.
ONE_CELL_GAINS = {
    "round-robin": {1: (1.12, 0.63, 2.0), 2: (1.31, 0.86, 2.0), 4: (1.38, 0.96, 2.0), 8: (1.40, 0.98, 2.0)},
    "proportional-fair": {1: (1.44, 1.24, 1.66), 2: (1.58, 1.39, 1.8), 4: (1.72, 1.54, 1.92), 8: (1.82, 1.67, 1.97)},
}
CALIBRATION_LAYOUT = {"cell.sites": 19, "cell.sectors": 3, "propagation.indoor_share": 0.8, "propagation.walls": "v14"}
# The median over companies in 3GPP's R1-165974, as QuaDRiGa 2.8.1 quotes it, at 5, 50 and 95 %.
CALIBRATION_DB = {
    ("umi", 6e9): {"coupling_loss_db": (74.8, 112.2, 142.3), "geometry_sir_db": (-1.7, 7.3, 24.9)},
    ("umi", 30e9): {"coupling_loss_db": (89.3, 132.4, 164.6), "geometry_sir_db": (-1.6, 7.5, 24.9)},
    ("uma", 6e9): {"coupling_loss_db": (86.0, 120.3, 150.4), "geometry_sir_db": (-1.0, 8.6, 25.6)},
    ("uma", 30e9): {"coupling_loss_db": (102.0, 140.1, 172.0), "geometry_sir_db": (-1.0, 8.6, 25.6)},
}


def users_each_way(count):
    return {"cell.dl_users": count, "cell.ul_users": count}


def best_log_rates(rates, groups=None, budgets=(1.0,)):
    """The users' log rates at their largest sum, and its shares, by SLSQP. `rates` is shaped (users, slots)."""
    groups = np.zeros(rates.shape[1], int) if groups is None else groups
    in_group = (groups == np.arange(len(budgets))[:, None]).astype(float)
    scaled = rates / rates.max(axis=1, keepdims=True)

    def loss(shares):
        totals = np.maximum(scaled @ shares, 1e-12)
        return -np.log(totals).mean(), -(scaled.T @ (1 / totals)) / len(totals)

    solution = scipy.optimize.minimize(
        loss,
        (np.array(budgets) / in_group.sum(axis=1))[groups],
        jac=True,
        method="SLSQP",
        bounds=scipy.optimize.Bounds(0, 1),
        constraints=scipy.optimize.LinearConstraint(in_group, budgets, budgets),
        options={"maxiter": 1000, "ftol": 1e-12},
    )
    return np.log(rates @ solution.x), solution.x


def solver_scheduler(slots):
    """Proportional fairness as a user would write it. A user's scheduler is shown every pair."""
    dl_users = sorted({slot.dl_user for slot in slots} - {None})
    ul_users = sorted({slot.ul_user for slot in slots} - {None})
    rates = [[slot.dl_bps_hz * (slot.dl_user == user) for slot in slots] for user in dl_users]
    rates += [[slot.ul_bps_hz * (slot.ul_user == user) for slot in slots] for user in ul_users]
    shares = best_log_rates(np.array(rates))[1]
    return np.where(shares > 1e-6, shares, 0)
