"""Synthetic daily rivers with a short record, a dead sensor, or no gauge at all."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import hydroqr
from hydroqr._core.remarks import Flag

DAYS, AREA, QUANTILES = 900, 432.0, [0.05, 0.5, 0.95]
"""On this area, 1 mm a day is 5 m3/s."""
PERFECT = [hydroqr.History(), hydroqr.Rain("rain", forecast="rain", temperature="temperature")]
SO_FAR = [hydroqr.History(), hydroqr.Rain("rain", temperature="temperature")]


@pytest.fixture(scope="module")
def river():
    rng, season = np.random.default_rng(1), np.cos(2 * np.pi * np.arange(DAYS) / 365)
    rain = rng.gamma(0.7, 11, DAYS) * (rng.random(DAYS) < 0.4)
    runoff = rain * (0.42 + 0.25 * season)
    depth = 0.5 * lfilter([0.2, 0.15], [1, -0.65], runoff) + 0.5 * lfilter([0.04], [1, -0.96], runoff) + 0.02
    variables = {
        "discharge": ("time", 5 * depth * np.exp(rng.normal(0, 0.03, DAYS)), {"units": "m3 s-1"}),
        "rain": ("time", rain, {"units": "mm d-1"}),
        "temperature": ("time", 12 - 8 * season + rng.normal(0, 2, DAYS), {"units": "degC"}),
    }
    series = xr.Dataset(variables, {"time": pd.date_range("2020-01-01", periods=DAYS)}).expand_dims(gauge=["synthetic"])
    return hydroqr.to_curves(series).assign_coords(area=("gauge", [AREA], {"units": "km2"}))


@pytest.fixture(scope="module")
def site(river):
    return river.assign(discharge=river["discharge"].where(False))


@pytest.fixture(scope="module")
def site_model(site):
    return fit(site)


@pytest.fixture(scope="module")
def young_model(river):
    return fit(river.isel(day=slice(250)))


def fit(ds, terms=PERFECT, **options):
    return ds.pflqr.fit("discharge", terms, quantiles=QUANTILES, horizon=3, **options)


def is_ungauged(result):
    return (result["status_flags"] & Flag.UNGAUGED > 0).values.ravel().tolist()


def first_day(model, ds, **options):
    return model.pflqr.predict(ds, **options)["discharge"].isel(gauge=0, lead_day=0, hour=0).values


def test_a_site_with_no_readings_follows_its_weather(river, site, site_model):
    (low, median, high), observed = first_day(site_model, site)[:, 200:], river["discharge"].values.ravel()[200:]
    assert np.corrcoef(median, observed)[0, 1] > 0.6
    assert 0.5 < median.mean() / observed.mean() < 2
    assert ((low <= observed) & (observed <= high)).mean() > 0.7
    assert np.isnan(first_day(site_model, site)[:, :30]).all()


def test_its_forecast_is_saved_flagged_drawn_and_explained(site, site_model, tmp_path):
    site_model.to_netcdf(tmp_path / "model.nc")
    model = xr.load_dataset(tmp_path / "model.nc")
    forecast = model.pflqr.forecast(site)
    assert forecast["status"].item().startswith("ungauged")
    assert forecast["status_flags"].item() == Flag.UNGAUGED
    np.testing.assert_array_equal(forecast["day"], site["day"][-3:])
    np.testing.assert_allclose(forecast["discharge"].values[0, :, 0, 0], first_day(model, site)[:, -3], rtol=1e-9)
    members = model.pflqr.ensemble(site, members=101)["discharge"]
    np.testing.assert_allclose(members.median("member"), forecast["discharge"].sel(quantile=0.5), rtol=1e-6)
    parts = model.pflqr.explain(site)["contribution"]
    np.testing.assert_allclose(parts.sel(part="other rivers"), forecast["discharge"])
    assert "ungauged" in str(model.pflqr.summary())
    with pytest.raises(ValueError, match="whole-curve bands are learned from readings"):
        model.pflqr.forecast(site, band="curve")


def test_the_units_and_the_area_turn_its_runoff_into_a_flow(site, site_model):
    def forecast(units, area, area_units):
        ds = site.assign(discharge=site["discharge"].assign_attrs(units=units))
        ds = ds.assign_coords(area=("gauge", [area], {"units": area_units}))
        return fit(ds).pflqr.forecast(ds)["discharge"].values

    flow = site_model.pflqr.forecast(site)["discharge"].values
    np.testing.assert_allclose(forecast("mm d-1", AREA, "km2"), flow / 5, rtol=1e-9)
    np.testing.assert_allclose(forecast("L/s", 100 * AREA, "ha"), flow * 1000, rtol=1e-9)
    np.testing.assert_allclose(forecast("mm d-1", np.nan, "km2"), flow / 5, rtol=0.7)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda ds: ds.drop_vars("area"), "needs its catchment's area"),
        (lambda ds: ds.assign_coords(area=("gauge", [AREA])), "needs its catchment's area"),
        (lambda ds: ds.assign_coords(area=("gauge", [-999], {"units": "km2"})), "needs its catchment's area"),
        (lambda ds: ds.assign(discharge=ds["discharge"].drop_attrs()), "only a flow can be forecast"),
        (lambda ds: ds.assign(discharge=ds["discharge"].assign_attrs(units="m")), "only a flow can be forecast"),
        (lambda ds: ds.assign(rain=ds["rain"].drop_attrs()), "'rain' needs units"),
        (lambda ds: ds.isel(day=slice(100)), "give a year of weather"),
    ],
)
def test_what_it_lacks_is_named(site, spoil, message):
    with pytest.raises(ValueError, match=message):
        fit(spoil(site))


def test_an_ensemble_of_rain_gives_bands_between_a_known_rain_and_none(site):
    rain = np.zeros((1, 3, 20, 1))
    rain[0, 0, :, 0] = np.linspace(0, 80, 20)
    coords = {"issue_time": site["day"].values[-1:], "lead": pd.to_timedelta([1, 2, 3], "D"), "gauge": site["gauge"]}
    ds = site.assign(
        outlook=xr.DataArray(rain, coords, ["issue_time", "lead", "member", "gauge"], attrs={"units": "mm d-1"})
    )
    model = fit(ds, [hydroqr.History(), hydroqr.Rain("rain", forecast="outlook", temperature="temperature")])
    dry, wet, whole = (model.pflqr.forecast(ds.isel(member=members)) for members in ([0], [19], slice(None)))
    assert "no archive" in dry["status"].item()
    dry, wet, whole = (each["discharge"].values[0, :, 1, 0] for each in (dry, wet, whole))
    assert (dry < whole).all()
    assert (whole < wet).all()
    assert whole[2] / whole[0] > wet[2] / wet[0]


def test_an_hourly_site_is_forecast_from_any_hour(site):
    hourly = (
        site.isel(hour=[0] * 24, day=slice(400)).assign_coords(hour=np.arange(24)).drop_vars("time", errors="ignore")
    )
    hourly["rain"][0, -1, 9:] = np.nan
    forecast = fit(hourly, SO_FAR).pflqr.forecast(hourly)
    daily = site.isel(day=slice(400))
    expected = fit(daily, SO_FAR).pflqr.forecast(daily.isel(day=slice(-1)))["discharge"].sel(quantile=0.5).mean()
    assert forecast["forecast_reference_time"].dt.hour.item() == 8
    assert forecast["discharge"].count() == 3 * 72
    np.testing.assert_allclose(forecast["discharge"].sel(quantile=0.5).mean(), expected, rtol=0.3)


def test_a_site_is_fitted_and_forecast_beside_a_gauge(river, site):
    both = xr.concat([river, site.assign_coords(gauge=["site"])], "gauge").isel(day=slice(400))
    both["discharge"][0, -10:] = np.nan
    model = fit(both, pool=True, calibrate=False)
    forecast = model.pflqr.forecast(both)
    assert is_ungauged(forecast) == [False, True]
    np.testing.assert_array_equal(forecast["day"], both["day"][-10:-7])
    assert forecast["discharge"].notnull().all()


def test_a_young_gauge_leans_on_the_guide_and_forecasts_well(river, young_model):
    weights = young_model["beta_rain_regional"].sel(quantile=0.5, regional="median")
    assert (weights > 0.5).all()
    assert 0.5 < young_model["leaning"] < 1
    assert '"rivers1"' in young_model.attrs["hydroqr_spec"]
    median, observed = first_day(young_model, river)[1, 250:], river["discharge"].values.ravel()
    assert np.abs(median - observed[250:]).mean() < 0.6 * np.abs(np.diff(observed[249:])).mean()


def test_a_long_gap_is_filled_with_wider_bands(river, young_model):
    gappy, gap = river.copy(deep=True), slice(501, 590)
    gappy["discharge"][0, 500:590] = np.nan
    filled, usual = (first_day(young_model, ds, adapt=False) for ds in (gappy, river))
    observed = river["discharge"].values.ravel()[gap]
    assert np.corrcoef(filled[1, gap], observed)[0, 1] > 0.7
    assert np.ptp(filled[:, gap], axis=0).mean() > 1.5 * np.ptp(usual[:, gap], axis=0).mean()
    np.testing.assert_allclose(filled[:, :501], usual[:, :501], rtol=1e-9)
    assert is_ungauged(young_model.pflqr.predict(gappy)) == [True]
    assert is_ungauged(young_model.pflqr.predict(river)) == [False]


def test_a_dead_sensor_is_carried_to_the_end_of_the_rain(river):
    dead = river.isel(day=slice(340)).copy(deep=True)
    dead["discharge"][0, 300:] = np.nan
    model = fit(dead, SO_FAR, calibrate=False)
    forecast = model.pflqr.forecast(dead)
    np.testing.assert_array_equal(forecast["day"], river["day"][340:343])
    assert forecast["status_flags"].item() == Flag.UNGAUGED | Flag.STALE
    assert forecast["discharge"].notnull().all()
    with pytest.raises(ValueError, match="too short or too old"):
        model.pflqr.forecast(dead, issue_time="2021-06-01")
    dead["rain"][0, 300:] = np.nan
    np.testing.assert_array_equal(model.pflqr.forecast(dead)["day"], river["day"][300:303])
