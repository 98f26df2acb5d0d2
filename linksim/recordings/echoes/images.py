"""The copies of strong paths that a receiver's IQ imbalance makes: y + a conj(y).

Where what was sent resembles its own conjugate, as BPSK and plain pulses do, the copy of an echo looks like an echo
with the opposite shift.
"""

import math

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.dsp.units import from_db
from linksim.recordings.echoes.path_fit import Path
from linksim.recordings.echoes.scene import Scene

_STRONGEST_IMAGE_DB = -20.0
"""The largest |a|^2 that is allowed for. Ours."""
_ALIKE = 0.25
_SAME_SHIFT_CELLS = 0.5


def is_image(path: Path, scene: Scene, derotation: Complex, carrier_offset: float) -> bool:
    """Whether the image of a stronger echo or of a wall explains a path.

    The `derotation` took the `carrier_offset`, in cycles per sample, out of the scene. An image keeps twice that.
    """
    excerpt = scene.excerpt
    own = excerpt.energy(path.samples)

    def shared_energy(source: Samples) -> float:
        """Of the source's image, the part that has the path's shape. Each chain has an imbalance of its own."""
        products = (source.conj() * derotation**2 * path.samples.conj()) @ excerpt.weights
        return float(np.sum(np.abs(products)) ** 2 / own)

    least = own / from_db(_STRONGEST_IMAGE_DB)
    echoes = (other.samples for other in scene.paths if other is not path)
    if any(shared_energy(echo) > max(least, _ALIKE * excerpt.energy(echo)) for echo in echoes):
        return True
    # Pulses and sweeps also match at whole cycles from a shift.
    apart = math.remainder(path.place.doppler + 2 * carrier_offset, 1 / scene.detector.ambiguity.cycle_samples)
    is_mirrored_wall = bool(carrier_offset) and abs(apart) * excerpt.count < _SAME_SHIFT_CELLS
    return is_mirrored_wall and shared_energy(scene.still) > least
