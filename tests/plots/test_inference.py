"""The bootstrap's bands in the plots of β, on synthetic curves."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import PathPatch

import hydroqr


@pytest.fixture(scope="module")
def model():
    ds = hydroqr.simulate("II", n_days=40).isel(hour=slice(None, None, 6), s=slice(None, None, 5))
    ds["z"] = "day", np.random.default_rng(0).normal(size=40)
    fitted = ds.pflqr.fit("Y", ["X", "z"], quantiles=[0.25, 0.75], n_basis=4, penalty=(0.1, 0.1))
    yield fitted.pflqr.bootstrap(ds, level=0.8, n_resamples=9, difference=(0.75, 0.25))
    plt.close("all")


def hatched(ax):
    """The middles of the hatched cells."""
    (patch,) = (patch for patch in ax.patches if isinstance(patch, PathPatch))
    return patch.get_path().vertices.reshape(-1, 5, 2)[:, :4].mean(axis=1)


@pytest.mark.parametrize(("kind", "name"), [("beta", "beta_X"), ("difference", "difference_beta_X")])
def test_cells_whose_band_holds_zero_are_hatched(model, kind, name):
    one = model.isel(quantile=0)
    holds_zero = (one[f"{name}_lower"] * one[f"{name}_upper"] <= 0).transpose("s_X", "hour")
    row, column = np.nonzero(holds_zero.values)
    assert 0 < row.size < holds_zero.size
    wanted = np.column_stack([model["hour"][column], model["s_X"][row]])
    np.testing.assert_allclose(hatched(model.pflqr.plot(kind=kind, term="X").axes[0]), wanted, atol=1e-9)


def test_a_slice_is_the_surface_at_one_hour_with_its_band(model):
    last = model.pflqr.plot(kind="slices").axes[2]
    np.testing.assert_allclose(last.lines[-1].get_ydata(), model["beta_X"][-1, -1])
    band = last.collections[-1].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (model["beta_X_lower"][-1, -1].min(), model["beta_X_upper"][-1, -1].max())


def test_a_term_with_one_value_a_day_has_one_curve(model):
    (panel,) = (ax for ax in model.pflqr.plot(kind="difference", term="z").axes if ax.axison)
    np.testing.assert_allclose(panel.lines[-1].get_ydata(), model["difference_beta_z"])


def test_a_difference_must_be_asked_for(model):
    with pytest.raises(ValueError, match=r"difference=\(0.9, 0.1\)"):
        model.drop_vars("difference_alpha").pflqr.plot(kind="difference")
