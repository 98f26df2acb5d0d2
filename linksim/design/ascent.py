"""Gradient ascent, which the searches for free beams, sector beams and refined precoders share."""

from collections.abc import Callable

import scipy

from linksim.arrays import Real


def maximise(score: Callable[[Real], tuple[float, Real]], start: Real, **options: float) -> tuple[float, Real]:
    """A local maximum near `start`, and where it lies. `score` gives a value and its gradient, for SciPy's L-BFGS."""

    def loss(point: Real) -> tuple[float, Real]:
        value, gradient = score(point.reshape(start.shape))
        return -value, -gradient.reshape(-1)

    result = scipy.optimize.minimize(loss, start.reshape(-1), jac=True, method="L-BFGS-B", options=options)
    return -float(result.fun), result.x.reshape(start.shape)
