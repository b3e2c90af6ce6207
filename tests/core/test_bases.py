import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import logistic, norm

from hydroqr._core.bases import SplineBasis, cell_widths, surface_penalty
from hydroqr._core.losses import KERNELS, check_loss


def represent(basis, function):
    grid = np.linspace(basis.lower, basis.upper, 5 * basis.size)
    return np.linalg.lstsq(basis.values(grid), function(grid), rcond=None)[0]


@given(lower=st.floats(-5, 5), span=st.floats(0.5, 30), size=st.integers(4, 20))
def test_integrals_of_a_cubic_match_their_closed_forms(lower, span, size):
    basis = SplineBasis(lower, lower + span, size)
    cube = represent(basis, lambda t: (t - lower) ** 3)
    assert cube @ basis.gram @ cube == pytest.approx(span**7 / 7, rel=1e-9)
    assert cube @ basis.roughness @ cube == pytest.approx(12 * span**3, rel=1e-8)


def test_knots_are_equally_spaced():
    basis = SplineBasis(1, 24, 10)
    knots = np.linspace(1, 24, 8)
    np.testing.assert_allclose(basis.values(knots[3:4])[0, 3:6], [1 / 6, 2 / 3, 1 / 6])
    np.testing.assert_allclose(basis.values(knots).sum(axis=1), 1)


def test_surface_penalty_matches_a_closed_form():
    x_basis, y_basis = SplineBasis(0, 2, 5), SplineBasis(0, 3, 7)
    surface = np.outer(represent(x_basis, lambda s: s**2), represent(y_basis, lambda t: t**3)).ravel()
    # β = s²t³, so the integrands are (6s²t)² and (2t³)².
    expected = 36 * (2**5 / 5) * (3**3 / 3) + 4 * 2 * (3**7 / 7)
    assert surface @ surface_penalty(x_basis, y_basis) @ surface == pytest.approx(expected)


def test_cell_widths():
    np.testing.assert_allclose(cell_widths(np.arange(0, 2, 0.25)), 0.25)
    np.testing.assert_allclose(cell_widths([0, 1, 4, 6]), [1, 2, 2.5, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SplineBasis(0, 1, 3), "at least 4"),
        (lambda: SplineBasis(1, 1, 5), "two distinct points"),
        (lambda: SplineBasis(0, 1, 5).values([1.1]), "covers 0 to 1"),
        (lambda: cell_widths([0, 2, 1]), "strictly increasing"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


DENSITIES = {
    "logistic": (logistic.pdf, 40),
    "gaussian": (norm.pdf, 10),
    "epanechnikov": (lambda e: 0.75 * (1 - e * e), 1),
}


@pytest.mark.parametrize("smoothing", KERNELS)
def test_smoothed_loss_is_the_convolution_with_its_kernel(smoothing):
    (density, reach), tau, gamma, u = DENSITIES[smoothing], 0.2, 0.5, -0.3

    def integrand(e):
        return (u + gamma * e) * (tau - (u + gamma * e < 0)) * density(e)

    expected = quad(integrand, -reach, reach, points=[-u / gamma])[0]
    assert check_loss(np.array([u]), tau, gamma, smoothing) == pytest.approx(expected)
    assert KERNELS[smoothing].deviation ** 2 == pytest.approx(quad(lambda e: e * e * density(e), -reach, reach)[0])


@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_kernel_derivatives(kernel):
    x, h = np.linspace(-3.05, 2.95, 61), 1e-5

    def slope(function):
        return (function(x + h) - function(x - h)) / (2 * h)

    np.testing.assert_allclose(kernel.sign(x), slope(lambda x: abs(x) + kernel.excess(abs(x))), atol=1e-8)
    np.testing.assert_allclose(kernel.curvature(x, kernel.sign(x)), slope(kernel.sign), atol=1e-8)


def test_logistic_loss_is_the_papers_and_cannot_overflow():
    u = np.array([-1e6, -0.01, 0, 0.002, 1e6])
    with np.errstate(over="raise"):
        found = check_loss(u, 0.3, 0.005)
    np.testing.assert_allclose(found, 0.3 * u + 0.005 * np.logaddexp(0, -u / 0.005))
