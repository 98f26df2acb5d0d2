"""The images of strong paths under a receiver's IQ imbalance: y + a conj(y).

If what was sent is improper, as BPSK and plain pulses are, an echo's image looks like an echo with the opposite Doppler
shift.
"""

import math

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.dsp.units import from_db
from linksim.recordings.echoes.path_fit import Path
from linksim.recordings.echoes.scene import Scene

_MAX_IMAGE_DB = -20.0
"""The largest |a|^2 that is allowed for: an image rejection ratio of 20 dB (our choice)."""
_MIN_CORRELATION = 0.25  # the squared correlation of a path with the image that explains it
_SAME_DOPPLER_CELLS = 0.5


def is_image(path: Path, scene: Scene, derotation: Complex, carrier_offset: float) -> bool:
    """Whether the IQ image of a stronger echo or of the clutter explains a path.

    The `derotation` took the `carrier_offset`, in cycles per sample, out of the scene. An image keeps twice that.
    """
    excerpt = scene.excerpt
    path_energy = excerpt.energy(path.samples)

    def projected_energy(source: Samples) -> float:
        """The energy of the source's image along the path. Each chain has an imbalance of its own."""
        products = (source.conj() * derotation**2 * path.samples.conj()) @ excerpt.weights
        return float(np.sum(np.abs(products)) ** 2 / path_energy)

    min_energy = path_energy / from_db(_MAX_IMAGE_DB)
    echoes = (other.samples for other in scene.paths if other is not path)
    if any(projected_energy(echo) > max(min_energy, _MIN_CORRELATION * excerpt.energy(echo)) for echo in echoes):
        return True
    # Pulses and sweeps also match at whole cycles from a shift.
    apart = math.remainder(path.coords.doppler + 2 * carrier_offset, 1 / scene.detector.ambiguity.cycle_samples)
    is_clutter_image = bool(carrier_offset) and abs(apart) * excerpt.count < _SAME_DOPPLER_CELLS
    return is_clutter_image and projected_energy(scene.static) > min_energy
