"""The default method for plain terms, through the accessor. The data is synthetic unless it is the Mary River."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroqr
from hydroqr._core.bases import SplineBasis, cell_widths, surface_penalty
from hydroqr._core.losses import check_loss
from hydroqr._core.scores import rmspe, rrispee

HOURS = np.arange(12.0)
UNEVEN = 8 * np.linspace(0, 1, 15) ** 1.5


def curves(n=150, seed=0, noise=0.3, hours=HOURS, s=UNEVEN):
    """Y depends on the curve X and the scalar z, and not on the curve `idle`."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(n, len(s))), rng.normal(size=n)
    alpha, beta, effect = 5 + np.sin(hours / 3), np.outer(np.cos(hours / 4), np.sin(s / 3 + 1)), hours / 10 + 1
    truth = alpha + x * cell_widths(s) @ beta.T + np.outer(z, effect)
    variables = {
        "Y": (("day", "hour"), truth + noise * rng.normal(size=truth.shape)),
        "X": (("day", "s"), x),
        "z": ("day", z),
        "idle": (("day", "s"), rng.standard_t(3, x.shape)),
        "truth": (("day", "hour"), truth),
        "alpha": ("hour", alpha),
        "beta": (("hour", "s"), beta),
        "effect": ("hour", effect),
    }
    return xr.Dataset(variables, {"day": pd.date_range("2001-01-01", periods=n), "hour": hours, "s": s})


def fit(ds, x=("X", "z"), quantiles=(0.5,), **options):
    model = ds.pflqr.fit("Y", list(x), quantiles=list(quantiles), **options)
    assert model.converged.all()
    return model


def predict(model, ds):
    return model.pflqr.predict(ds).Y.values


@pytest.mark.parametrize("smoothing", ["logistic", "gaussian", "epanechnikov"])
def test_known_functions_and_quantiles_are_recovered(smoothing):
    ds = curves(n=600)
    model = fit(ds, quantiles=[0.1, 0.5], smoothing=smoothing)
    np.testing.assert_allclose(model.alpha, [ds.alpha - 1.2816 * 0.3, ds.alpha], atol=0.06)
    assert rrispee(ds.beta.values, model.beta_X.values[1], HOURS, UNEVEN) < 5
    np.testing.assert_allclose(model.beta_z[1], ds.effect, atol=0.03)


def test_a_noise_free_response_is_met():
    ds = curves(noise=0)
    np.testing.assert_allclose(predict(fit(ds), ds)[0], ds.truth, atol=0.005)


@pytest.mark.parametrize("gamma", [0, 0.1])
def test_the_objective_is_the_papers_in_the_datas_own_units(gamma):
    ds = curves()
    ds["Y"][5, 3:6] = np.nan
    model = fit(ds, quantiles=[0.8], n_basis=(5, 6, 7), penalty=(2, 30), gamma=gamma).isel(quantile=0)
    level, response, term = SplineBasis(0, 11, 5), SplineBasis(0, 11, 6), SplineBasis(0, 8, 7)
    a, b, c = (model[name].values for name in ("alpha_coefficients", "coefficients_X", "coefficients_z"))
    np.testing.assert_allclose(model.beta_X, response.values(HOURS) @ b @ term.values(UNEVEN).T, atol=1e-12)
    loss = np.nansum(check_loss(ds.Y.values - predict(model, ds), 0.8, gamma))
    rough = b.T.ravel() @ surface_penalty(term, response) @ b.T.ravel() + c @ response.roughness @ c
    assert model.objective == pytest.approx(loss + a @ level.roughness @ a + 15 * rough, rel=1e-9)


@pytest.mark.parametrize("penalty", [1e8, 1e30])
def test_a_huge_penalty_leaves_straight_lines_and_does_not_shrink_them(penalty):
    ds = curves()
    ds["Y"] = ds.Y - ds.truth + 100 + ds.hour + ds.z * ds.effect
    model = fit(ds, ["z"], penalty=(penalty, penalty))
    np.testing.assert_allclose(model.alpha[0].diff("hour", 2), 0, atol=1e-4)
    np.testing.assert_allclose(model.alpha[0], 100 + HOURS, atol=0.06)


def test_a_grid_is_searched_and_its_best_pair_is_fitted():
    ds, grid = curves(), ([1e-6, 1, 1e6], [1e-6, 1e-2, 10, 1e4, 1e7])
    model = fit(ds, penalty=grid, gamma=0).isel(quantile=0)
    best = model.criterion.isel(model.criterion.argmin(...))
    assert (model.lambda1, model.lambda2_X) == (best.lambda1_grid, best.lambda2_grid) == (1, 10)
    fixed = fit(ds, penalty=(1, 10), gamma=0)
    assert model.objective == pytest.approx(fixed.objective.item(), rel=1e-7)


def test_the_chosen_smoothing_reproduces_the_fit_where_the_grids_agree():
    ds = curves(s=HOURS)
    model = fit(ds, ["X"])
    again = fit(ds, ["X"], penalty=(model.lambda1.item(), model.lambda2_X.item()), gamma=model.gamma.item())
    np.testing.assert_allclose(again.beta_X, model.beta_X, atol=1e-4)


def test_a_useless_term_is_dropped_and_costs_almost_nothing():
    ds, new = curves(), curves(n=1000, seed=1)
    lean, padded = (fit(ds, x, [0.05, 0.5]) for x in (["X", "z"], ["idle", "X", "z"]))
    assert np.isinf(padded.lambda2_idle).all()
    assert (padded.beta_idle == 0).all()
    losses = [check_loss(new.Y.values - predict(model, new)[0], 0.05).mean() for model in (lean, padded)]
    assert losses[1] < 1.01 * losses[0]


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("name", ["Y", "X", "z", "s", "hour"])
def test_a_change_of_unit_only_rescales(name, factor):
    ds = curves(n=60)
    scaled = ds.assign({name: ds[name] * factor})
    expected = predict(fit(ds, quantiles=[0.9]), ds) * (factor if name == "Y" else 1)
    np.testing.assert_allclose(predict(fit(scaled, quantiles=[0.9]), scaled), expected, atol=1e-6 * expected.std())


@settings(max_examples=10)
@given(points=st.integers(2, 5), term_points=st.integers(2, 5), seed=st.integers(0, 99))
def test_grids_with_few_points(points, term_points, seed):
    ds = curves(seed=seed, noise=0.05, hours=np.arange(float(points)), s=np.arange(float(term_points)))
    assert np.abs(predict(fit(ds), ds)[0] - ds.truth).mean() < 0.02


@pytest.mark.parametrize("options", [{}, {"trim": 0.2}, {"penalty": (1, 1), "gamma": 0}])
@pytest.mark.parametrize("value", [0.0, 3.7])
def test_a_constant_response_is_forecast_exactly(value, options):
    ds = curves()
    ds["Y"][:] = value
    np.testing.assert_array_equal(predict(fit(ds, quantiles=[0.05, 0.95], **options), curves(seed=1)), value)


@pytest.mark.parametrize("x", [["idle"], ["idle", "X"]])
@pytest.mark.parametrize("value", [0.0, 4.0])
def test_a_predictor_that_never_varied_is_dropped(value, x):
    ds = curves()
    ds["idle"][:] = value
    model = fit(ds, x)
    assert (model.beta_idle == 0).all()
    np.testing.assert_allclose(model.alpha[0], ds.alpha, atol=0.6)


def test_the_scheduler_does_not_matter():
    ds, models = curves(), []
    for scheduler in ("synchronous", "threads"):
        with dask.config.set(scheduler=scheduler):
            models.append(fit(ds, quantiles=[0.1, 0.9], trim=0.1))
    xr.testing.assert_identical(*models)


def test_a_refit_keeps_its_choices_and_reaches_the_new_minimum():
    ds, options = curves(s=HOURS), {"quantiles": [0.5], "gamma": 0}
    first = fit(ds.isel(day=slice(100)), ["X"], gamma=0)
    expected = fit(ds.isel(day=slice(125)), ["X"], penalty=(first.lambda1.item(), first.lambda2_X.item()), gamma=0)
    found = ds.pflqr.backtest("Y", "X", start=ds.day.values[100], refit_every=25, **options)
    np.testing.assert_allclose(found.Y.values[..., 25:, :], predict(expected, ds)[:, 125:], atol=1e-3)


def test_trimming_flags_wild_responses_and_wild_predictors():
    ds = curves()
    ds["Y"][10:20] += 30
    ds["z"][40:50] += 1000
    model = fit(ds, trim=0.2, quantiles=[0.5, 0.95])
    assert (model.outlier.sum(), model.days_used) == (30, 120)
    assert model.outlier[np.r_[10:20, 40:50]].all()
    np.testing.assert_allclose(model.beta_z[0], ds.effect, atol=0.1)
    assert (model.alpha[1] - ds.alpha).max() < 1


def test_trimming_must_leave_enough_days():
    with pytest.raises(ValueError, match="too few days"):
        fit(curves(n=12), trim=0.5)


def test_an_unknown_kernel_is_refused():
    with pytest.raises(ValueError, match="choose one of 'logistic'"):
        fit(curves(), smoothing="box")


@pytest.mark.parametrize(("dgp", "n", "printed"), [("I", 50, 0.229), ("II", 100, 13.689)])
def test_predictions_are_as_good_as_the_papers(dgp, n, printed):
    new, errors = hydroqr.simulate(dgp, seed=100), []
    for seed in range(3):
        model = fit(hydroqr.simulate(dgp, n_days=n, seed=seed), ["X"])
        errors.append(rmspe(new.Y_true.values, predict(model, new)[0]))
    assert np.mean(errors) < printed


def test_trimming_recovers_beta_among_the_papers_outliers():
    ds = hydroqr.simulate("I", n_days=100, contamination=0.1, seed=0)
    model = fit(ds, ["X"], trim=0.2)
    assert (model.outlier.values >= ds.outlier.values).all()
    assert rrispee(ds.beta.values, model.beta_X.values[0], ds.hour.values, ds.s.values) < 1.5


@pytest.mark.parametrize("dgp", ["I", "II"])
def test_the_band_covers_new_curves(dgp):
    new = hydroqr.simulate(dgp, n_days=300, seed=1)
    lower, upper = predict(fit(hydroqr.simulate(dgp, n_days=250), ["X"], [0.025, 0.975]), new)
    assert 0.92 < ((lower <= new.Y) & (upper >= new.Y)).mean() < 0.97


@pytest.mark.parametrize("gamma", [0, "auto"])
def test_mary_river(real_data, gamma):
    ds, levels = xr.load_dataset(real_data / "rivers" / "mary.nc"), [0.025, 0.5, 0.975]
    model = ds.isel(day=slice(2139)).pflqr.fit(
        "flow", hydroqr.Lag("flow"), quantiles=levels, n_basis=10, penalty=(0.002, 0.002), gamma=gamma
    )
    assert model.converged.all()
    if gamma == 0:
        np.testing.assert_allclose(model.objective, [365.48, 1636.48, 945.53], atol=0.005)
    # One level at a time, since sorting the levels moves some values.
    predicted = np.concatenate([model.sel(quantile=[level]).pflqr.predict(ds).flow.values for level in levels])
    np.testing.assert_allclose((ds.flow.values < predicted)[:, 1:2139].mean(axis=(1, 2)), levels, atol=0.005)
    assert rmspe(ds.flow.values[2139:], predicted[1, 2139:]) <= 1.6


def test_a_quantile_does_not_depend_on_the_others_that_are_fitted():
    ds = curves(n=80)
    alone, among = (fit(ds, ["X"], taus).sel(quantile=0.9) for taus in ([0.9], [0.2, 0.5, 0.9]))
    xr.testing.assert_equal(alone.beta_X, among.beta_X)


def test_a_term_that_only_widens_the_band_is_kept_in_the_tails():
    ds = curves(n=300)
    ds["width"] = "day", np.random.default_rng(5).uniform(0.1, 2, 300)
    ds["Y"] = ds.truth + (ds.Y - ds.truth) / 0.3 * ds.width
    separate, shared = (fit(ds, ["X", "z", "width"], [0.1, 0.5, 0.9], shared_penalty=own) for own in (False, True))
    for model in (separate, shared):
        np.testing.assert_allclose(model.beta_width.mean("hour"), [-1.28, 0, 1.28], atol=0.15)
    for name in ("lambda1", "lambda2_X", "lambda2_width"):
        assert np.ptp(shared[name].values) == 0


def test_a_shared_penalty_is_the_best_of_a_grid_for_the_quantiles_together():
    grid = ([1.0], [1e-6, 1e-2, 10, 1e4, 1e7])
    model = fit(curves(), ["X"], [0.05, 0.5, 0.95], penalty=grid, shared_penalty=True)
    joint = (model.criterion / model.criterion.min("lambda2_grid")).mean("quantile")
    assert (model.lambda2_X == joint.idxmin("lambda2_grid").item()).all()
    with pytest.raises(ValueError, match="needs the plain model"):
        fit(curves(), ["X"], method="pffr", shared_penalty=True)


@pytest.mark.parametrize("shared", [False, True])
def test_the_edge_of_a_grid_draws_a_warning(shared, recwarn):
    ds, options = curves(), {"x": ["X", "z"], "quantiles": [0.25, 0.5], "shared_penalty": shared}
    fit(ds, penalty=([1], [1e-6, 10, 1e7]), **options)
    assert not recwarn
    with pytest.warns(UserWarning, match="best λ2.* is 1000, the least of its grid.*Add smaller"):
        model = fit(ds, penalty=([1], [1e3, 1e5, 1e7]), **options)
    assert "the least of its grid" in model.pflqr.summary()
    with pytest.warns(UserWarning, match="the largest of its grid.*Add larger"):
        fit(ds, penalty=([1], [1e-4, 1e-2, 1]), **options)


def test_the_mary_rivers_surfaces_can_be_compared(real_data):
    ds = xr.load_dataset(real_data / "rivers" / "mary.nc")
    model = ds.pflqr.fit("flow", hydroqr.Lag("flow"), quantiles=[0.05, 0.25, 0.5, 0.75, 0.95])
    largest = abs(model.beta_flow).max(["hour", "hour_flow"])
    assert model.lambda2_flow.max() / model.lambda2_flow.min() < 11
    assert largest.max() / largest.min() < 3


@pytest.mark.parametrize(("y", "x", "term"), [("Y", "X", "X"), (None, None, "x"), ("flow", "flow", "x")])
def test_one_array_on_another(y, x, term):
    ds, options = curves(n=40), {"quantiles": [0.5], "penalty": (1, 1)}
    response, predictor = ds.Y.rename(y), ds.X.rename(x)
    model, wanted = response.pflqr.fit(x=predictor, **options), fit(ds, ["X"], penalty=(1, 1))
    np.testing.assert_array_equal(model[f"beta_{term}"], wanted.beta_X)
    np.testing.assert_array_equal(model.pflqr.predict(predictor)[y or "y"], predict(wanted, ds))


def test_arrays_mix_with_other_terms_and_must_share_their_days():
    ds = curves(n=40)
    model = ds[["Y", "z"]].pflqr.fit("Y", [ds.X.rename(None), "z"], quantiles=[0.5], penalty=(1, 1))
    assert {"beta_x1", "beta_z"} <= {*model}
    with pytest.raises(ValueError, match="differ along 'day'"):
        ds.Y.pflqr.fit(x=ds.X[1:])
    with pytest.raises(ValueError, match=r"differ along 'hour'.*rename"):
        ds.Y.pflqr.fit(x=ds.X.rename(s="hour"))
