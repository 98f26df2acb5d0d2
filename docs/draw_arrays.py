"""Draw node k's two arrays for the manual: `python docs/draw_arrays.py`."""

from pathlib import Path

import numpy as np
from matplotlib.patches import Arc

from linksim.channel.array_geometry import antenna_positions
from linksim.channel.settings import ArraySettings
from linksim.formats.figures import COLOURS, new_figure, save_figure

ARROW = {"arrowstyle": "->", "color": "0.3"}
COLOUR_OF = {"TX": COLOURS[1], "RX": COLOURS[0]}


def draw_array(axes, places, name, label_offset):
    """Places are complex, as drawn. Neighbouring chains take turns at filled and open markers."""
    colour = COLOUR_OF[name]
    for chain, own in enumerate(places.reshape(-1, 16)):
        axes.plot(own.real, own.imag, "o", markersize=2.5, color=colour, markerfacecolor=colour if chain % 2 else "w")
        label = own.mean() + label_offset
        axes.text(label.real, label.imag, f"{name} chain {chain}", ha="center", va="center", color=colour, size="small")


def draw_papers_layout(axes):
    settings = ArraySettings()
    gap = settings.separation_wavelengths
    tx_places, rx_places = (places[:, 0] + 1j * places[:, 1] for places in antenna_positions(settings))
    draw_array(axes, tx_places, "TX", -4.5)
    draw_array(axes, rx_places, "RX", 5.5 - 1j)
    axes.annotate("", (gap, -1), (0, -1), arrowprops=ARROW | {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0})
    axes.text(gap / 2, -2.8, "d", ha="center")
    axes.plot([gap, gap], [0, 9], ":", color="0.3")
    axes.add_patch(Arc((gap, 0), 16, 16, theta1=90 - settings.angle_deg, theta2=90, color="0.3"))
    axes.text(gap + 1.6, 8.5, "\u03c9")
    axes.annotate("", (11, 22), (1, 22), arrowprops=ARROW)
    axes.text(11.3, 22, "broadside", va="center", color="0.3", size="small")
    axes.annotate("", (1 + 10 * np.cos(np.pi / 6), 27), (1, 22), arrowprops=ARROW)
    axes.text(10, 27.3, "azimuth +30\u00b0", color="0.3", size="small")
    axes.set(aspect="equal", xlim=(-10, 22), ylim=(-4, 33), xlabel="x (wavelengths)", ylabel="y (wavelengths)")
    axes.set_title("The paper's layout, from above", size="medium")


def draw_stacked(axes):
    settings = ArraySettings(rows=2, rx_offset_wavelengths=(0, 0, -10))
    tx_places, rx_places = (places[:, 1] + 1j * places[:, 2] for places in antenna_positions(settings))
    draw_array(axes, tx_places, "TX", 1.3j)
    draw_array(axes, rx_places, "RX", -1.3j)
    axes.annotate("", (rx_places.real.mean(), -9.2), (tx_places.real.mean(), -0.3), arrowprops=ARROW)
    axes.text(tx_places.real.mean() + 0.4, -5, "offset [0, 0, -10]", color="0.3", size="small")
    axes.annotate("antenna 0", (0, 0), (0, -3), arrowprops=ARROW, color="0.3", size="small")
    axes.set(aspect="equal", xlim=(-1, 16.5), ylim=(-14.5, 5.5), xlabel="y (wavelengths)", ylabel="z (wavelengths)")
    axes.set_title("Stacked, with 2 rows, from the front", size="medium")


def main():
    figure, (from_above, from_the_front) = new_figure(1, 2, width=4.4, height=4.8)
    draw_papers_layout(from_above)
    draw_stacked(from_the_front)
    save_figure(figure, Path(__file__).parent.parent / "results/reference/arrays.png")


if __name__ == "__main__":
    main()
