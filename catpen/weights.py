"""The array functions behind the `weights`, `adaptive` and `affinity` options."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist

from catpen._arrays import Floats, as_amount, as_edges, as_floats, as_weights
from catpen._errors import SpecError, check_choice

__all__ = ["adaptive_weights", "frequency_weights", "kernel_weights"]

_KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "epanechnikov": lambda u: 0.75 * np.maximum(1 - u**2, 0),
    "gaussian": lambda u: np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi),
    "triangular": lambda u: np.maximum(1 - u, 0),
    "uniform": lambda u: 0.5 * (u <= 1),
}


def frequency_weights(counts: ArrayLike, edges: ArrayLike) -> Floats:
    """√((nᵢ + nⱼ)/n) · (K − 1)/(number of edges), for each edge (i, j) between K levels.

    An empty level takes the smallest positive count, so that no edge is cut.

    Examples:
        >>> frequency_weights([10, 6, 48], [(0, 1), (1, 2)]).round(3)
        array([0.5  , 0.919])
    """
    sizes = as_weights("counts", counts)
    if sizes.ndim != 1 or not sizes.any():
        raise SpecError("counts must hold one number per level, and not only zeros.")
    pairs = as_edges(edges, len(sizes))
    filled = np.maximum(sizes, sizes[sizes > 0].min())
    shares = (filled[pairs[:, 0]] + filled[pairs[:, 1]]) / sizes.sum()
    return np.sqrt(shares) * (len(sizes) - 1) / max(len(pairs), 1)


def adaptive_weights(pilot: ArrayLike, edges: ArrayLike) -> Floats:
    """1/|pilotᵢ − pilotⱼ| for each edge (i, j).

    A difference below 1e-10 of the largest is zero, and its weight infinite: the levels are one.

    Examples:
        >>> adaptive_weights([0.0, 0.5, 0.5, 2.5], [(0, 1), (1, 2), (2, 3)])
        array([2. , inf, 0.5])
    """
    values = as_floats("pilot", pilot)
    if values.ndim != 1:
        raise SpecError("pilot must hold one number per level.")
    pairs = as_edges(edges, len(values))
    gaps = np.abs(values[pairs[:, 0]] - values[pairs[:, 1]])
    apart = gaps > 1e-10 * gaps.max(initial=0)
    return np.divide(1, gaps, out=np.full(len(gaps), np.inf), where=apart)


def kernel_weights(positions: ArrayLike, bandwidth: float, kernel: str = "epanechnikov") -> Floats:
    """kernel(distance / bandwidth) for all pairs of positions, in `pdist` order.

    Positions are numbers, or rows of coordinates. The kernel is `"epanechnikov"`, ¾(1 − u²) up to
    1 and 0 beyond, or `"gaussian"`, `"triangular"` or `"uniform"`.

    Examples:
        >>> kernel_weights([0, 1, 3], bandwidth=2)
        array([0.5625, 0.    , 0.    ])
    """
    check_choice("kernel", kernel, _KERNELS)
    if as_amount("bandwidth", bandwidth) == 0:
        raise SpecError("bandwidth must be above 0.")
    points = as_floats("positions", positions)
    if points.ndim not in (1, 2) or not len(points):
        raise SpecError("positions must hold one number, or one row of coordinates, per level.")
    return _KERNELS[kernel](pdist(points.reshape(len(points), -1)) / bandwidth)
