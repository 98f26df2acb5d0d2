"""Reference impedances of S-parameters: those that HFSS writes as comments, and the change to another reference."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex
from linksim.errors import InputError

_NUMBERS = r"[-+.\d][-+.\de \t]*"
_BLOCK = re.compile(rf"! ?port impedance[ \t!]*({_NUMBERS}(?:\n[ \t]*![ \t]*{_NUMBERS}$)*)", re.M)
_MAX_RELATIVE_COUPLING = 1e-3


class References(NamedTuple):
    """The impedance to which each port's waves refer."""

    ohms: Complex
    """Shaped (frequencies or 1, ports)."""
    waves: str = "traveling"
    """How waves are defined where that is complex: "traveling" as in HFSS, "pseudo" or "power"."""

    def in_words(self) -> str:
        """The range of the impedances, for a message."""
        sizes = np.abs(self.ohms)
        low = f"{sizes.min():.4g}"
        high = f"{sizes.max():.4g}"
        words = f"{low} ohms" if low == high else f"{low} to {high} ohms"
        return f"{words} (complex)" if self.ohms.imag.any() else words


def commented_references(path: Path, text: str, frequencies: int, ports: int) -> References | None:
    """The impedances in the comments `! Port Impedance` of a Touchstone file's lower-case `text`, if any.

    Each frequency has one, which may go on over several lines. A terminal solution gives a whole matrix.
    """
    blocks = [np.array(block.replace("!", " ").split(), float) for block in _BLOCK.findall(text)]
    if not blocks:
        return None
    if len(blocks) not in (1, frequencies) or {len(block) for block in blocks} not in ({2 * ports}, {2 * ports**2}):
        raise InputError(
            f"{path}: its {len(blocks)} comments of port impedances do not fit {frequencies} frequencies and {ports} "
            "ports; is it cut short? Export it again, renormalised to 50 ohms"
        )
    ohms = np.array(blocks).view(complex)
    if ohms.shape[1] > ports:
        matrices = ohms.reshape(-1, ports, ports)
        ohms = np.diagonal(matrices, axis1=1, axis2=2)
        if np.abs(matrices * (1 - np.eye(ports))).max() > _MAX_RELATIVE_COUPLING * np.abs(ohms).min():
            raise InputError(f"{path}: its terminals' impedances are coupled; export it renormalised to 50 ohms")
    if (ohms.real < 0).any() or not ohms.all():
        raise InputError(f"{path}: a port impedance is zero or negative; export it renormalised to 50 ohms")
    # scikit-rf writes the same comments, and names its waves.
    named = re.search(r"s-parameter uses the (power|pseudo) definition", text)
    return References(ohms, named[1] if named else "traveling")


def renormalised(parameters: Complex, references: References, new_ohms: float) -> Complex:
    """The same network with every port referred to the real `new_ohms`.

    A port's waves are a = k (V + Z I) and b = k (V - Z' I). Z' is Z, or for power waves its conjugate (Kurokawa,
    1965; Marks and Williams, 1992). Solving them for V and I gives the waves at the new reference.
    """
    ohms = references.ohms[..., None]
    reflected_ohms = ohms.conj() if references.waves == "power" else ohms
    if references.waves == "traveling":
        scale = 1 / np.sqrt(ohms)
    else:
        scale = 1 / np.sqrt(ohms.real) if references.waves == "power" else np.sqrt(ohms.real) / np.abs(ohms)
    one = np.eye(parameters.shape[-1])
    divisor = scale * (ohms + reflected_ohms)
    volts = (reflected_ohms * one + ohms * parameters) / divisor
    amperes = (one - parameters) / divisor
    return (volts - new_ohms * amperes) @ np.linalg.inv(volts + new_ohms * amperes)
