"""The check loss, and its smoothing by convolution with a kernel of bandwidth γ.

With x = u / γ and noise e drawn from the kernel, the smoothed loss is γ·[(τ − ½)·x + ½·E|x + e|]. The logistic kernel
gives the paper's τu + γ·log(1 + exp(−u/γ)).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf, erfc

from hydroqr._core.types import Floats

Reals = NDArray[Any]  # single or double precision, kept as given


class Kernel(NamedTuple):
    """E|x + e| as a smooth stand-in for |x|."""

    excess: Callable[[Reals], Reals]  # E|x + e| − |x|, from |x|
    sign: Callable[[Reals], Reals]  # its first derivative, from x
    curvature: Callable[[Reals, Reals], Reals]  # its second derivative, from x and the first
    deviation: float  # the standard deviation of e
    shoulder: float  # the |x| within which the curvature alone can guide a Newton step


def _logistic_sign(x: Reals) -> Reals:
    half = x * 0.5
    return np.tanh(half, out=half)


def _logistic_curvature(x: Reals, sign: Reals) -> Reals:
    curvature = sign * sign
    curvature *= -0.5
    curvature += 0.5
    return curvature


def _bell(x: Reals) -> Reals:
    # The cap keeps exp clear of subnormal numbers, which are slow.
    return (2 / np.pi) ** 0.5 * np.exp(-0.5 * np.minimum(np.abs(x), 10) ** 2)


def _epanechnikov_excess(size: Reals) -> Reals:
    inside = 1 - np.minimum(size, 1)
    return inside * inside * inside * (4 - inside) / 8


def _epanechnikov_sign(x: Reals) -> Reals:
    inside = np.clip(x, -1, 1)
    return inside * (1.5 - 0.5 * inside * inside)


KERNELS = {
    "logistic": Kernel(
        lambda size: 2 * np.log1p(np.exp(-np.minimum(size, 50))),
        _logistic_sign,
        _logistic_curvature,
        np.pi / 3**0.5,
        2.9,
    ),
    "gaussian": Kernel(
        lambda size: _bell(size) - size * erfc(size * 0.5**0.5),
        lambda x: erf(x * 0.5**0.5),
        lambda x, _: _bell(x),
        1.0,
        1.3,
    ),
    "epanechnikov": Kernel(
        _epanechnikov_excess, _epanechnikov_sign, lambda x, _: 1.5 * (1 - np.clip(x, -1, 1) ** 2), 0.2**0.5, 0.45
    ),
}


def kernel_named(smoothing: str) -> Kernel:
    if not isinstance(smoothing, str) or smoothing not in KERNELS:
        raise ValueError(f"Unknown smoothing {smoothing!r}; choose one of {', '.join(map(repr, KERNELS))}.")
    return KERNELS[smoothing]


def check_loss(residuals: Floats, tau: float, gamma: float = 0.0, smoothing: str = "logistic") -> Floats:
    """The loss of each residual: exact for `gamma=0`, else smoothed."""
    loss = np.maximum(tau * residuals, (tau - 1) * residuals)
    if gamma > 0:
        loss += 0.5 * gamma * kernel_named(smoothing).excess(np.abs(residuals) / gamma)
    return loss
