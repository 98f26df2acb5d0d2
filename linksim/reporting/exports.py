"""An archive's results as CSV or MAT, and its probes as SigMF."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from linksim.archive.contents import holds_samples
from linksim.archive.hdf5 import axis_labels
from linksim.arrays import Samples
from linksim.errors import InputError
from linksim.formats.files import check_writable, write_bytes
from linksim.formats.sigmf_files import write_sigmf
from linksim.results.study_results import StudyResults
from linksim.scenario.toml_text import toml_value

MAX_MAT_BYTES = 2e9


def _cell(value: Any) -> Any:
    """Against formula injection, an apostrophe goes before text that a spreadsheet would evaluate."""
    if isinstance(value, list | bool):
        return toml_value(value)
    is_formula = isinstance(value, str) and (value.lstrip()[:1] in set("=+-@") or value[:1] in set("\t\r"))
    return f"'{value}" if is_formula else value


def csv_text(results: StudyResults) -> str:
    """One row for each point. An empty cell is undefined."""
    text = io.StringIO()
    state = {} if results.finished else {"finished": False}
    rows = [point | {"title": results.setting("title", number)} | state for number, point in enumerate(results.points)]
    csv.writer(text, lineterminator="\r\n").writerows(
        [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    )
    return text.getvalue()


def _matlab_value(values: np.ndarray) -> np.ndarray:
    """Text becomes a cell array, and counts become doubles, as MATLAB's arithmetic expects."""
    return values.astype({"U": object, "i": float, "u": float}.get(values.dtype.kind, values.dtype))


def _matlab_struct(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    return {name.replace(".", "_").replace("/", "_"): _matlab_value(values) for name, values in arrays.items()}


def _write_mat(results: StudyResults, path: Path) -> None:
    import scipy.io

    recorded = (array for number in range(len(results.points)) for array in results.details(number).values())
    size = max(sum(array.nbytes for array in arrays) for arrays in (recorded, results.drops.values()))
    if size > MAX_MAT_BYTES:
        raise InputError(
            f"{path}: one variable would take {size / 1e9:.1f} GB, and a MAT file holds {MAX_MAT_BYTES / 1e9:g}; read "
            f"{results.path} with h5read, or export probes as .sigmf-meta"
        )
    details = np.empty(len(results.points), object)
    details[:] = [_matlab_struct(results.details(number)) for number in range(len(details))]
    variables = {
        "summary": _matlab_struct(results.summary),
        "drops": _matlab_struct(results.drops),
        "units": results.units,
        "sweep": _matlab_struct({key: axis_labels(values) for key, values in results.axes.items()}),
        "details": details,
        "scenario": results.scenario,
        "finished": results.finished,
    }
    image = io.BytesIO()
    scipy.io.savemat(image, variables, long_field_names=True, do_compression=True, oned_as="column")
    write_bytes(path, image.getvalue())


def _chosen_probes(results: StudyResults, details: dict[str, np.ndarray], probes: Sequence[str]) -> dict[str, Samples]:
    """The recorded probes with these names, or all of them."""
    recorded = {
        name.removeprefix("probes/"): samples
        for name, samples in details.items()
        if name.startswith("probes/") and samples.ndim
    }
    if not recorded:
        raise InputError(f"{results.path} has no probes; run with, for example, --set probes.points=k_rx_adc")
    names = [name.lower() for name in probes] or list(recorded)
    for name in names:
        if name not in recorded:
            raise InputError(f"--probe {name}: {results.path} has {', '.join(recorded)}")
    return {name: recorded[name] for name in names}


def _channel_names(probe: str, chains: int) -> list[str]:
    return [probe] if chains == 1 else [f"{probe}_{chain}" for chain in range(chains)]


def _write_probes(
    results: StudyResults, path: Path, probes: Sequence[str], point: int | None, *, overwrite: bool
) -> None:
    if point is None and len(results.points) > 1:
        raise InputError(f"{results.path} has points 0 to {len(results.points) - 1}; choose one with --point")
    details = results.details(point or 0)
    chosen = _chosen_probes(results, details, probes)
    kinds = {"sample" if holds_samples(name) else "symbol" for name in chosen}
    if len(kinds) > 1:
        raise InputError(f"{', '.join(chosen)} mix samples and symbols, whose rates differ; choose some with --probe")

    shortest = min(samples.shape[1] for samples in chosen.values())
    write_sigmf(
        path,
        np.vstack([samples[:, :shortest] for samples in chosen.values()]),
        [channel for name, samples in chosen.items() for channel in _channel_names(name, len(samples))],
        sample_rate_hz=float(details[f"probes/{kinds.pop()}_rate_hz"]),
        carrier_hz=float(details["probes/carrier_hz"]),
        description=f"Simulated: {results.title}{'' if results.finished else ' (not finished)'}",
        overwrite=overwrite,
    )


def write_export(
    results: StudyResults, path: Path, probes: Sequence[str], point: int | None, *, overwrite: bool
) -> None:
    """Write a study as CSV or MAT, or its probes as SigMF, as the suffix of `path` says."""
    suffix = path.suffix.lower()
    if suffix == ".sigmf-meta":
        _write_probes(results, path, probes, point, overwrite=overwrite)
        return
    if suffix not in (".csv", ".mat"):
        raise InputError(f"--out {path}: the name must end in .csv, .mat or .sigmf-meta")
    if probes or point is not None:
        raise InputError("--probe and --point choose what goes into a .sigmf-meta file; other formats hold every point")
    check_writable(path, overwrite=overwrite)
    if suffix == ".csv":
        write_bytes(path, csv_text(results).encode())
    else:
        _write_mat(results, path)
