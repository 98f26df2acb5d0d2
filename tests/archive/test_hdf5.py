import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from support.paths import DATA
from support.studies import assert_same_results

import linksim
from linksim import InputError

STUDY = {
    "drops": 2,
    "tx_power_dbm": [10, 40],
    "adc.agc": [False, True],
    "dac.bits": ["none", 12],
    "probes.points": ["k_tx_pa", "dl_sent"],
}


def test_xarray_finds_labelled_axes_and_units(simulate):
    results = simulate("quickstart", STUDY)
    with xarray.open_dataset(results.path, group="summary", engine="h5netcdf") as summary:
        assert summary["sinr_dl_db"].dims == ("si_channel.model", "tx_power_dbm", "adc.agc", "dac.bits", "dl_stream")
        assert summary["rate_fd_bps_hz"].attrs["units"] == "bit/s/Hz"
        last = summary.sel({"si_channel.model": "delayed", "tx_power_dbm": 40, "adc.agc": 1, "dac.bits": "12"})
        assert last["residual_si_dbm"] == results.points[-1]["residual_si_dbm"]
        assert last["ul_limit"] == results.points[-1]["ul_limit"]
    with xarray.open_dataset(results.path, group="drops", engine="h5netcdf") as drops:
        np.testing.assert_allclose(drops["rate_fd_bps_hz"].mean("drop"), results.summary["rate_fd_bps_hz"])
    with xarray.open_dataset(results.path, group="details/point_3/probes", engine="h5netcdf") as probes:
        np.testing.assert_array_equal(probes["k_tx_pa"], results.details(3)["probes/k_tx_pa"])


def test_every_dataset_has_units_and_every_axis_a_scale(simulate):
    items = []
    with h5py.File(simulate("mobility", {"drops": 1, "frames": 90, "probes.points": "k_rx_adc"}).path) as file:
        file.visititems(lambda _, item: items.append(item))
        datasets = [item for item in items if isinstance(item, h5py.Dataset)]
        assert all("units" in dataset.attrs for dataset in datasets)
        assert all(dataset.is_scale or all(len(axis) == 1 for axis in dataset.dims) for dataset in datasets)
        for dataset in (dataset for dataset in datasets if not dataset.is_scale):
            # HDF5 checks that the dataset lists the scale, and the scale the dataset.
            assert all(h5py.h5ds.is_attached(dataset.id, axis[0].id, at) for at, axis in enumerate(dataset.dims))
        assert {"format_version", "linksim_version", "scenario"} <= set(file.attrs)


def test_the_stored_scenario_repeats_the_run(simulate):
    first = simulate("quickstart", STUDY | {"dac.bits": 12})
    Path("stored.toml").write_text(first.scenario)
    assert_same_results(first, linksim.show(first.path))
    assert_same_results(first, simulate("stored.toml"))
    assert_same_results(first, simulate(first.path))


@pytest.mark.parametrize("kind", ["constellations", "probes"])
def test_a_changed_bit_in_stored_samples_is_noticed(simulate, kind):
    path = simulate("awgn", {"drops": 1, "ebn0_db": 8, "probes.points": "q_rx_adc"}).path
    with h5py.File(path) as file:
        largest = max(file[f"details/point_0/{kind}"].values(), key=lambda dataset: dataset.nbytes)
        chunk = largest.id.get_chunk_info(0)
    damaged = bytearray(path.read_bytes())
    damaged[chunk.byte_offset + chunk.size // 2] ^= 1
    path.write_bytes(damaged)
    with pytest.raises(InputError, match="damaged"):
        linksim.show(path).details(0)


def test_format_version_1_still_opens_whole():
    results = linksim.show(DATA / "archive-v1.h5")
    names = []
    with h5py.File(results.path) as file:
        assert file.attrs["format_version"] == 1
        file.visititems(
            lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) and not item.is_scale else None
        )
        read = {f"summary/{name}": values for name, values in results.summary.items()}
        read |= {f"drops/{name}": values for name, values in results.drops.items()}
        read |= {
            f"details/point_{number}/{name}": values
            for number in (0, 1)
            for name, values in results.details(number).items()
        }
        for name in names:
            np.testing.assert_array_equal(
                read[name], file[name].asstr()[()] if file[name].dtype == object else file[name][()]
            )
    assert results.axes == {"tx_power_dbm": [20, 30]}
    assert linksim.report(results.path, out="v1.html").stat().st_size > 0


def test_files_that_cannot_be_read_say_why():
    whole = (DATA / "archive-v1.h5").read_bytes()
    Path("short.h5").write_bytes(whole[: len(whole) // 2])
    Path("holed.h5").write_bytes(whole[:3000] + bytes(20_000) + whole[23_000:])
    Path("text.h5").write_text("drops = 3")
    h5py.File("foreign.h5", "w").close()
    with h5py.File(shutil.copyfile(DATA / "archive-v1.h5", "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 99
    causes = {
        "short": "damaged",
        "holed": "damaged",
        "text": "not an HDF5",
        "foreign": "not a linksim",
        "newer": "99, newer",
        "none": "no such",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            linksim.show(f"{name}.h5")
