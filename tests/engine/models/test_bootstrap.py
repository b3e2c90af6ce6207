import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import hydroqr
from hydroqr._engine.models.bootstrap import block_counts

HOURS = np.arange(6.0)
ALPHA, SLOPE = 1 + HOURS / 5, np.array([0.5, 0.2, -0.1, -0.4])
QUICK = {"quantiles": [0.5], "n_basis": 4, "penalty": (0, 0)}


def synthetic(n_gauges=2, n_days=120, memory=0.0):
    """Independent gauges with one truth, whose errors are shared within a day and last for some days."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_gauges, n_days, 4))
    lasting = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(n_gauges, n_days)))
    Y = ALPHA + (X @ SLOPE + lasting)[..., None] + 0.3 * rng.normal(size=(n_gauges, n_days, 6))
    coords = {"gauge": [f"g{n}" for n in range(n_gauges)], "day": pd.date_range("2000-01-01", periods=n_days)}
    variables = {"X": (("gauge", "day", "s"), X), "Y": (("gauge", "day", "hour"), Y, {"units": "m"})}
    return xr.Dataset(variables, coords | {"hour": HOURS, "s": np.arange(4.0)})


def covered(bands, name, truth):
    return ((bands[f"{name}_lower"] <= truth) & (truth <= bands[f"{name}_upper"])).mean().item()


def test_bands_cover_a_known_truth_at_their_level():
    ds = synthetic(n_gauges=40)
    with dask.config.set(scheduler="synchronous"):
        bands = ds.pflqr.fit("Y", "X", **QUICK).pflqr.bootstrap(ds, level=0.8, n_resamples=29)
    # Two standard errors for 40 independent intercepts and 160 slopes.
    assert covered(bands, "alpha", ALPHA) == pytest.approx(0.8, abs=0.13)
    assert covered(bands, "beta_X", SLOPE) == pytest.approx(0.8, abs=0.065)


def test_blocks_give_the_width_that_lasting_errors_call_for():
    ds = synthetic(n_gauges=3, n_days=1000, memory=0.7)
    model = ds.pflqr.fit("Y", "X", method="pffr", **QUICK)
    days, blocks = (model.pflqr.bootstrap(ds, level=0.683, n_resamples=60, block_days=size) for size in (1, 30))
    for bands, variance in [(days, 1.0), (blocks, 1.7 / 0.3)]:
        half_width = (bands["alpha_upper"] - bands["alpha_lower"]).mean().item() / 2
        assert half_width == pytest.approx(np.sqrt((variance + 0.06) / 1000), rel=0.2)


@given(st.lists(st.booleans(), min_size=1, max_size=50).filter(any), st.integers(1, 12), st.integers(0, 1000))
def test_a_resample_has_as_many_days_as_the_record_and_none_of_its_gaps(usable, block_days, seed):
    counts = block_counts(np.array(usable), block_days, np.random.default_rng(seed))
    assert counts.sum() == sum(usable)
    assert not counts[~np.array(usable)].any()


@pytest.fixture(scope="module")
def fitted():
    ds = synthetic(n_days=60)
    return ds, ds.pflqr.fit("Y", "X", **QUICK)


def test_the_seed_alone_decides_the_bands(fitted):
    ds, model = fitted
    options = {"level": 0.8, "n_resamples": 25}
    with dask.config.set(scheduler="synchronous"):
        bands = model.pflqr.bootstrap(ds, **options)
    lazy = model.pflqr.bootstrap(ds.chunk(gauge=1), **options)
    assert dask.is_dask_collection(lazy["alpha_lower"])
    xr.testing.assert_identical(lazy.compute(scheduler="threads"), bands)
    xr.testing.assert_identical(model.pflqr.bootstrap(ds.isel(gauge=[1, 0]), **options), bands)
    xr.testing.assert_identical(model.isel(gauge=1).pflqr.bootstrap(ds, **options), bands.isel(gauge=1))
    assert (model.pflqr.bootstrap(ds, seed=1, **options)["alpha_lower"] != bands["alpha_lower"]).all()


def test_the_result_is_still_the_model(fitted, tmp_path):
    ds, model = fitted
    model.pflqr.bootstrap(ds, level=0.5, n_resamples=5).to_netcdf(tmp_path / "model.nc")
    bands = xr.load_dataset(tmp_path / "model.nc")
    assert set(bands) - set(model) == {"alpha_lower", "alpha_upper", "beta_X_lower", "beta_X_upper"}
    assert (bands["alpha_upper"].attrs["level"], bands["alpha_upper"].attrs["units"]) == (0.5, "m")
    xr.testing.assert_equal(bands.pflqr.predict(ds)["Y"], model.pflqr.predict(ds)["Y"])


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name} for name in ("pffr", "fpcr", "fplsr", "flqr", "fpqr")),
        {"method": "paper", "max_evaluations": 50, "penalty": ([0.1, 1], [1])},
        {"trim": 0.1},
        {"presmooth": True, "calibrate": True, "horizon": 2},
    ],
    ids=str,
)
def test_every_method_gets_bands_around_its_fit(options):
    ds = synthetic(n_gauges=1).squeeze("gauge")
    ds["Y"] += 2 * ds["X"].sum("s")
    model = ds.pflqr.fit("Y", "X", quantiles=[0.5], n_basis=4, **options)
    bands = model.pflqr.bootstrap(ds, level=0.9, n_resamples=19)
    for name in ("alpha", "beta_X"):
        assert bands[f"{name}_lower"].dims == model[name].dims
        assert covered(bands, name, model[name]) > 0.9
        assert 0.1 < (bands[f"{name}_upper"] - bands[f"{name}_lower"]).mean() < 1


@pytest.mark.parametrize("method", ["pflqr", "persistence"])
def test_models_of_a_rivers_own_past_get_bands(method):
    ds = hydroqr.open_sample("synthetic_basin").isel(gauge=0, day=slice(100))
    model = ds.pflqr.fit("discharge", quantiles=[0.5], method=method)
    bands = model.pflqr.bootstrap(ds, level=0.9, n_resamples=19)
    for name in model:
        if name == "alpha" or name.startswith("beta_"):
            assert covered(bands, name, model[name]) > 0.8
    assert (bands["alpha_upper"] > bands["alpha_lower"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "between 0 and 1"),
        ({"n_resamples": 10}, "39 or more"),
        ({"block_days": 0}, "block_days must"),
        ({"block_days": 40}, "Lower block_days"),
        ({"seed": -1}, "seed must"),
    ],
)
def test_bad_options(fitted, options, message):
    with pytest.raises(ValueError, match=message):
        fitted[1].pflqr.bootstrap(fitted[0], **options)


def test_other_data_is_refused(fitted):
    ds, model = fitted
    for other in (ds.isel(day=slice(40)), ds[["X"]]):
        with pytest.raises(ValueError, match="Give the data that the model was fitted to"):
            model.pflqr.bootstrap(other)


def test_a_band_never_replaces_a_surface(fitted):
    ds = fitted[0].assign(X_lower=fitted[0]["X"] ** 2)
    with pytest.raises(ValueError, match="Rename"):
        ds.pflqr.fit("Y", ["X", "X_lower"], **QUICK).pflqr.bootstrap(ds)


def test_the_band_of_a_difference_covers_it_and_is_narrower_than_two_bands():
    """Every quantile has the same β, and neighbouring ones share most of their noise. A wide γ would bias α."""
    ds = synthetic(n_gauges=12)
    with dask.config.set(scheduler="synchronous"):
        model = ds.pflqr.fit("Y", "X", **QUICK | {"quantiles": [0.4, 0.6]}, gamma=0.02)
        bands = model.pflqr.bootstrap(ds, level=0.8, n_resamples=19, difference=(0.6, 0.4))
    np.testing.assert_allclose(bands["difference_beta_X"], model["beta_X"].diff("quantile").squeeze("quantile"))
    assert covered(bands, "difference_beta_X", 0) > 0.75
    assert covered(bands, "difference_alpha", 2 * 0.2533 * np.sqrt(1.09)) > 0.6
    width, apart = (
        (bands[f"{name}_upper"] - bands[f"{name}_lower"]).mean() for name in ("difference_beta_X", "beta_X")
    )
    assert width < 0.75 * np.sqrt(2) * apart
    for wrong in [(0.6, 0.5), (0.4, 0.4), 0.4]:
        with pytest.raises(ValueError, match=r"two of the model's quantiles, which are 0\.4, 0\.6"):
            model.pflqr.bootstrap(ds, difference=wrong)


def test_a_difference_by_lead_day_is_lazy():
    ds = synthetic(n_days=60)
    model = ds.pflqr.fit("Y", hydroqr.Lag("X"), horizon=2, **QUICK | {"quantiles": [0.2, 0.8]})
    lower = model.pflqr.bootstrap(ds.chunk(gauge=1), level=0.5, n_resamples=5, difference=(0.8, 0.2))
    assert lower["difference_alpha_lower"].chunks is not None
    assert lower["difference_alpha_lower"].dims == ("gauge", "lead_day", "hour")
    assert (lower["difference_alpha_lower"] > 1).all()
