"""One drop at one point: the design, its formulas and, unless only rates are asked for, its waveforms."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.arrays import Real
from linksim.design.methods import half_duplex_rates, rate_with_taps, with_same_beams
from linksim.design.prediction import Reception, design_receptions, noise_rises_db, total_rates
from linksim.design.problem import Design, DesignMethod
from linksim.design.rates import formula_rates, worst_si_mw
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import to_db
from linksim.link.designer import Designer
from linksim.link.drawn_air import DrawnAir
from linksim.link.input_meter import InputMeter
from linksim.link.policies import Policy, built_in_policy
from linksim.link.recorder import Recorder
from linksim.link.schedule import DropRun
from linksim.scenario.plan import Plan

DropResults = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """What a study asks for beyond its scenario."""

    waveforms: bool = True
    design: DesignMethod | None = None
    policy: Policy | None = None


def _formula_results(plan: Plan, designer: Designer, design: Design, same_beams: Design) -> DropResults:
    problem, scenario = designer.true_problem, plan.scenario
    rates = formula_rates(problem, design)
    results: DropResults = {"rate_dl_bps_hz": rates.dl, "streams_dl": design.dl_precoder.shape[1]}
    results["noise_floor_dbm"] = to_db(problem.noise_mw)
    if not scenario.uplink.enabled:
        return results if plan.exact_ber is None else results | {"exact_ber_dl": plan.exact_ber}
    own_half, best_half = half_duplex_rates(problem, same_beams)
    results |= {
        "rate_ul_bps_hz": rates.ul,
        "rate_fd_bps_hz": rates.total,
        "rate_hd_bps_hz": own_half.total,
        "rate_hd_best_bps_hz": best_half.total,
        "rate_no_si_bps_hz": 2 * best_half.total,
        "sent_power_dl_dbm": to_db(np.sum(np.abs(design.dl_precoder) ** 2)),
        "infeasible_fraction": design.backed_off,
        "half_duplex_fraction": design.half_duplex,
        "exact_beam_search_fraction": design.beam_search_exact,
        "all_placements_fraction": design.all_placements_tried,
    }
    if not design.half_duplex:
        results["formula_si_dbm"] = to_db(worst_si_mw(problem, design))
    if scenario.design.baselines:
        for name, taps in (
            ("full_canceller", scenario.array.tx_chains * scenario.array.rx_chains),
            ("no_canceller", 0),
        ):
            results[f"rate_{name}_bps_hz"] = rate_with_taps(
                designer.first_problem, problem, scenario.design.method, taps
            )
    return results


def _measured_causes_mw(plan: Plan, uplink: Reception, meter: InputMeter, *, cancels: bool) -> dict[str, Real]:
    """The causes that meters can see. With a digital canceller, SI far above the prediction is SI that it missed."""
    clipping_mw, rounding_mw = (plan.hardware.band_shares[1] * each for each in meter.converter_errors_mw())
    measured = {
        "clipping": plan.hardware.in_band_clipping(clipping_mw),
        "quantisation": rounding_mw / plan.timing.oversampling,
    }
    if cancels and (final_mw := meter.final_si_mw()) is not None:
        explained_mw = np.diagonal(sum(uplink.causes.values()), axis1=1, axis2=2)[0].real + clipping_mw
        measured["residual_si"] = np.maximum(final_mw - 2 * explained_mw, 0)
    return measured


def _run_results(plan: Plan, run: DropRun, prefix: str) -> DropResults:
    results: DropResults = {}
    for link in run.network.links:
        results |= {name.format(prefix + link.plan.name): value for name, value in run.link_results(link).items()}
    if plan.is_duplex:
        total = sum(results[f"measured_rate_{prefix}{link.name}_bps_hz"] for link in plan.links)
        results[f"measured_rate_{'hd' if prefix else 'fd'}_bps_hz"] = total
    return results


def _recorder(plan: Plan, *, active: bool) -> Recorder:
    return Recorder(plan.scenario.probes, plan.topology, plan.timing, plan.scenario.carrier_hz, active=active)


def _design_details(design: Design) -> dict[str, np.ndarray]:
    arrays = {name: getattr(design, name) for name in ("tx_beams", "rx_beams", "dl_precoder", "ul_precoder")}
    if len(design.taps.weights):
        arrays |= {
            f"tap_{name}": getattr(design.taps, name) for name in ("rx_chains", "tx_chains", "weights", "delays_s")
        }
    return {f"design/{name}": np.array(values) for name, values in arrays.items()}


def evaluate_drop(plan: Plan, drawn: DrawnAir, drop: int, job: Job) -> tuple[DropResults, dict[str, np.ndarray]]:
    """Its results by name, and its details if it is the drop that is recorded."""
    scenario, seeds = plan.scenario, Seeds(plan.scenario.seed, drop)
    two_way, recorder = scenario.uplink.enabled, _recorder(plan, active=drop == scenario.probes.drop)
    designer = Designer(plan, drawn, seeds, job.design)
    design = designer.first_design()
    same_beams = with_same_beams(designer.first_problem, design) if two_way else design
    results = _formula_results(plan, designer, design, same_beams)
    receptions, measured_mw = design_receptions(designer.true_problem, design), {}
    dl_rate, ul_rate = (
        float(rate[0]) for rate in total_rates(plan.hardware, receptions, half_duplex=design.half_duplex)
    )
    results["predicted_rate_dl_bps_hz"] = dl_rate
    if job.waveforms:
        # A user's policy may keep state, so each drop gets its own copy.
        policy = (copy.deepcopy(job.policy) or built_in_policy(scenario.control)) if two_way else None
        run = DropRun(plan, designer, designer.tuning_of(design), seeds, recorder, lambda: policy)
        run.run(measures_quality=True)
        results |= _run_results(plan, run, "") | run.network_results()
        if two_way:
            cancels = scenario.digital_canceller.model != "none"
            measured_mw = _measured_causes_mw(
                plan, receptions[1], run.network.nodes[plan.links[-1].receiver].receiver.meter, cancels=cancels
            )
        if two_way and scenario.duplex.compare_half:
            if not design.half_duplex or policy is not None:
                run = DropRun(
                    plan, designer, designer.tuning_of(same_beams), seeds, _recorder(plan, active=False), lambda: None
                )
                run.run(measures_quality=False)
            results |= _run_results(plan, run, "hd_") | {"simulated_hd_s": run.network.now_s}
    if two_way:
        results |= {"predicted_rate_ul_bps_hz": ul_rate, "predicted_rate_fd_bps_hz": dl_rate + ul_rate}
        rises_db = noise_rises_db(designer.true_problem, design, receptions[1], measured_mw)
        results |= {f"noise_rise_{cause}_db": rise_db for cause, rise_db in rises_db.items()}
    return results, recorder.details() | (_design_details(design) if recorder.keeps_overview else {})
