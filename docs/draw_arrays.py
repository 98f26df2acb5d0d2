"""Draw the paper's two arrays for the manual: `python docs/draw_arrays.py`."""

from pathlib import Path

import numpy as np
from matplotlib.patches import Arc

from linksim.channel.array_geometry import node_arrays
from linksim.channel.settings import ArraySettings
from linksim.formats.figures import COLOURS, new_figure, save_figure

ARROW = {"arrowstyle": "->", "color": "0.3"}


def draw_array(axes, array, start, angle_rad, name, colour):
    """Neighbouring chains take turns at filled and open markers."""
    along = np.exp(1j * angle_rad)
    places = (start + array.positions[0] * along).reshape(array.chains, -1)
    for chain, own in enumerate(places):
        axes.plot(own.real, own.imag, "o", markersize=3.5, color=colour, markerfacecolor=colour if chain % 2 else "w")
        label = own.mean() + 1.1j * along * (1 if name == "RX" else -1)
        style = {"ha": "center", "va": "center", "rotation": np.degrees(angle_rad), "color": colour}
        axes.text(label.real, label.imag, f"{name} chain {chain}", **style)
    foot = places[-1, -3] + 0.4j * along
    tip = foot + 3j * along
    axes.annotate("", (tip.real, tip.imag), (foot.real, foot.imag), arrowprops=ARROW)
    axes.text(tip.real, tip.imag + 0.3, "broadside", ha="center", color="0.3")


def main():
    settings = ArraySettings()
    gap = settings.separation_wavelengths
    figure, (axes,) = new_figure(1, 1, width=8, height=4.4)
    tx_array, rx_array = node_arrays(settings)
    draw_array(axes, tx_array, 0, 0.0, "TX", COLOURS[1])
    draw_array(axes, rx_array, 1j * gap, np.radians(settings.angle_deg), "RX", COLOURS[0])
    axes.annotate("", (-0.7, gap), (-0.7, 0), arrowprops=ARROW | {"arrowstyle": "<->"})
    axes.text(-1.1, gap / 2, "d", ha="right", va="center")
    axes.plot([0, 7], [gap, gap], ":", color="0.3")
    axes.add_patch(Arc((0, gap), 12, 12, theta2=settings.angle_deg, color="0.3"))
    axes.text(6.3, gap + 1.5, "\u03c9")
    axes.set(aspect="equal", xlim=(-2.5, 33), ylim=(-2.5, 14), xlabel="Wavelengths", ylabel="Wavelengths")
    save_figure(figure, Path(__file__).parent.parent / "results/reference/arrays.png")


if __name__ == "__main__":
    main()
