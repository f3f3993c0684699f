"""Scaled conjugate gradient (Møller 1993), which MATLAB calls `trainscg`."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

_PROBE = 1e-3  # Length of the step that measures curvature, ample for 32-bit gradients.
_FIRST_DAMPING, _MOST_DAMPING = 5e-7, 1e12
_LEAST_GRADIENT = 1e-7


def scaled_conjugate_gradient(
    objective: Callable[[Vector], tuple[float, Vector]], point: Vector
) -> Iterator[Vector]:
    """Yield ever lower points until the gradient vanishes. `objective` gives value and gradient.

    Each point is yielded just after the objective was evaluated there.
    """
    value, gradient = objective(point)
    direction, damping = -gradient, _FIRST_DAMPING
    while np.linalg.norm(gradient) > _LEAST_GRADIENT:
        length_squared, slope = float(direction @ direction), float(direction @ gradient)
        probe = _PROBE / length_squared**0.5
        _, probed = objective(point + probe * direction)
        curvature = float(direction @ (probed - gradient)) / probe
        # Damping stands in for a line search: it rises until the quadratic model can be trusted.
        damping = max(damping, -2 * curvature / length_squared)
        while True:
            step = -slope / (curvature + damping * length_squared)
            new_value, new_gradient = objective(point + step * direction)
            agreement = 2 * (new_value - value) / (step * slope)
            if agreement >= 0.75:
                damping /= 4
            elif not agreement >= 0.25:
                damping += (curvature / length_squared + damping) * (1 - max(-10.0, agreement))
            if agreement > 0:
                break
            if not damping < _MOST_DAMPING:
                return
        point = point + step * direction
        beta = new_gradient @ (new_gradient - gradient) / -slope
        value, gradient = new_value, new_gradient
        direction = beta * direction - gradient
        if direction @ gradient >= 0:
            direction = -gradient
        yield point
