import csv
import html.parser
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf

import linksim
from linksim import InputError

HOSTILE = '=HYPERLINK("x")<script>alert(1)</script><img src=x> $\\frac{$ {{ 7 * 7 }}'


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.addresses = []
        self.text = ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.long
def test_the_report_is_offline_leads_with_findings_and_keeps_a_title_as_text(simulate):
    results = simulate("saturation", {"drops": 4, "tx_power_dbm": [10, 40], "title": HOSTILE}, figure=True)
    page = Page(linksim.report(results.path, figures="figures"))
    last = results.points[-1]
    assert "script" not in page.tags
    assert all(address.startswith("data:") for address in page.addresses)
    assert HOSTILE in page.text
    assert f"loses to half duplex, with a factor of {last['measured_fd_gain_same_traffic']:.2f}" in page.text
    assert "Clipping begins at 40 dBm" in page.text
    assert "uplink is limited by residual SI" in page.text
    kinds = {path.stem.removeprefix("point-1-") for path in Path("figures").iterdir()}
    assert kinds >= {"rates", "errors", "goodput", "saturation", "ledger", "spectra", "constellations", "beams", "taps"}
    assert "4 drops for each point" in page.text
    assert page.tags.index("svg") < page.tags.index("img")
    assert f"{last['residual_si_median_dbm']:.0f} dBm".replace("-", "\u2212") in page.text
    for suffix, mark in (("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")):
        assert Path(f"figures/rates.{suffix}").read_bytes().startswith(mark)


def test_a_report_never_replaces_another(simulate):
    results = simulate("awgn", {"drops": 1, "ebn0_db": 8, "probes.overview": False})
    assert [linksim.report(results.path, point=0).name for _ in range(2)] == ["run-0.html", "run-0-2.html"]
    with pytest.raises(InputError, match="exists already"):
        linksim.report(results.path, out="run-0.html")


@pytest.mark.long
def test_unlike_archives_share_a_page(simulate):
    archives = [
        simulate("awgn", {"drops": 2, "ebn0_db": [6, 30]}, figure=True),
        simulate(
            "paper", {"drops": 1, "tx_power_dbm": 40, "array.antennas_per_chain": 4}, command=linksim.rates, figure=True
        ),
        simulate("mobility", {"drops": 1, "frames": 30, "duplex.mode": ["full", "half"]}, figure=True),
    ]
    page = Page(linksim.report(*(archive.path for archive in archives), out="all.html"))
    for words in (
        "no errors were seen",
        "of 2 points",
        "Against ebn0_db",
        "Against duplex.mode",
        "The link over time",
        "run-1.h5",
    ):
        assert words in page.text


def test_csv_keeps_numbers_whole_and_formulas_as_text(simulate):
    results = simulate("awgn", {"drops": 2, "ebn0_db": [-2, 3], "title": HOSTILE})
    with linksim.export(results.path, "out.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["title"] == "'" + HOSTILE
    assert [(float(row["ebn0_db"]), float(row["ber_dl"])) for row in rows] == [
        (point["ebn0_db"], point["ber_dl"]) for point in results.points
    ]


def test_mat_and_sigmf_keep_axes_and_complex_values(simulate):
    results = simulate(
        "quickstart", {"drops": 3, "tx_power_dbm": [0, 20, 40], "probes.points": ["k_rx_adc", "ul_received"]}
    )
    samples = results.details(4)["probes/k_rx_adc"]
    stored = scipy.io.loadmat(linksim.export(results.path, "out.mat"), simplify_cells=True)
    np.testing.assert_array_equal(stored["drops"]["sinr_dl_db"], results.drops["sinr_dl_db"])
    np.testing.assert_array_equal(stored["details"][4]["probes_k_rx_adc"], samples)
    assert list(stored["sweep"]["si_channel_model"]) == ["flat", "delayed"]
    recording = sigmf.fromfile(str(linksim.export(results.path, "out.sigmf-meta", probes="k_rx_adc", point=4)))
    recording.validate()
    np.testing.assert_allclose(recording.read_samples().T, samples, rtol=1e-6)
    assert recording.get_global_field("core:sample_rate") == 200e6
    for options, cause in (
        ({}, "--point"),
        ({"point": 0}, "rates differ"),
        ({"point": 0, "probes": "x"}, "has k_rx_adc"),
        ({"point": 9}, "0 to 5"),
    ):
        with pytest.raises(InputError, match=cause):
            linksim.export(results.path, "other.sigmf-meta", **options)
