import numpy as np
import pytest
import xarray as xr

import hydroqr
from hydroqr import History, Lag, Upstream


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantiles": [0, 0.5]}, "strictly between 0 and 1"),
        ({"quantiles": [5, 50, 95]}, "not percentages"),
        ({"quantiles": [np.nan]}, "strictly between"),
        ({"quantiles": []}, "strictly between"),
        ({"quantiles": "median"}, "must be numbers"),
        ({"y": "flow"}, "no variable 'flow'.*'discharge', 'rain'"),
        ({"x": Lag("snow")}, "no variable 'snow'.*'discharge', 'rain'"),
        ({"y": None}, "Name the variable"),
        ({"x": "discharge"}, r"use Lag\('discharge'\)"),
        ({"x": []}, "holds no term"),
        ({"x": [Lag("rain"), Lag("rain")]}, "twice"),
        ({"x": [History(), Upstream({"synthetic_lower": "nowhere"})]}, "'nowhere', which the data lacks"),
        ({"x": Lag("rain", gauge="nowhere")}, "'nowhere', which the data lacks"),
        ({"x": History(), "method": "pffr"}, "needs method='pflqr'"),
        ({"x": Lag("rain"), "method": "persistence"}, "Leave x out"),
        ({"method": "forest"}, "no method 'forest'.*'pflqr'"),
        ({"n_basis": 3}, "from 4 to 300"),
        ({"n_basis": (5, 6)}, r"\(K0, Ky, Kx\)"),
        ({"penalty": (-1, 1)}, "penalty must be"),
        ({"penalty": "bic"}, "penalty must be"),
        ({"gamma": -1}, "gamma must be"),
        ({"trim": 20}, "trim must be"),
        ({"trim": 0.2}, "Leave them out"),
        ({"horizon": 16}, "from 1 to 15"),
        ({"day_dim": "date"}, "day_dim="),
    ],
)
def test_bad_options(basin, options, message):
    with pytest.raises(ValueError, match=message):
        basin.pflqr.fit(**{"y": "discharge"} | options)


def test_bad_terms(basin):
    with pytest.raises(TypeError, match="wrap a mapping of gauges in Upstream"):
        basin.pflqr.fit("discharge", {"synthetic_lower": "synthetic_upper"})
    with pytest.raises(ValueError, match="pass the name alone"):
        Lag("rain", 0)
    with pytest.raises(ValueError, match="upstream of itself"):
        Upstream({"a": ["a"]})


@pytest.mark.parametrize("days", [0, 1, 8])
@pytest.mark.parametrize("x", [None, Lag("discharge")])
def test_too_few_days(river, days, x):
    with pytest.raises(ValueError, match="too few days"):
        river.isel(day=slice(days)).pflqr.fit("discharge", x)


def test_infinite_values(river, arh):
    model = river.pflqr.fit("discharge", **arh)
    river.discharge[5, 5] = np.inf
    with pytest.raises(ValueError, match="'discharge' holds 1 infinite"):
        river.pflqr.fit("discharge", **arh)
    with pytest.raises(ValueError, match="infinite"):
        model.pflqr.predict(river)


def test_a_time_series_is_pointed_to_to_curves(river):
    with pytest.raises(ValueError, match=r"hydroqr\.to_curves"):
        hydroqr.to_series(river).pflqr.fit("discharge")


def test_bad_days(river, arh):
    with pytest.raises(ValueError, match="more than once"):
        river.isel(day=[*range(60), 59]).pflqr.fit("discharge", **arh)
    with pytest.raises(ValueError, match="Assign dates"):
        river.assign_coords(day=[f"d{day}" for day in range(120)]).pflqr.fit("discharge", **arh)
    with pytest.raises(ValueError, match="stray date"):
        river.assign_coords(day=[*range(119), 10**7]).pflqr.fit("discharge", **arh)


def test_data_that_does_not_match_the_model(river, arh):
    model = river.pflqr.fit("discharge", **arh)
    mismatched = {
        "grid.*does not match": river.isel(hour=slice(None, None, 2)),
        r"1, 2, \.\.\. 24\) does not match": river.assign_coords(hour=river.hour + 1),
        "has units 'm', but the model reads it in 'm3 s-1'": river.assign(
            discharge=river.discharge.assign_attrs(units="m")
        ),
        "clock is UTC\\+10:00": river.assign_attrs(clock="UTC+10:00"),
        "labelled at 09:00, but the model's at 00:00": river.assign_coords(day=river.day + np.timedelta64(9, "h")),
        "no variable 'discharge'": river.drop_vars("discharge"),
    }
    for message, ds in mismatched.items():
        with pytest.raises(ValueError, match=message):
            model.pflqr.forecast(ds)


def test_what_is_not_a_whole_model(river, arh):
    model = river.pflqr.fit("discharge", **arh)
    broken = {
        "not a hydroqr model": river,
        "This Dataset is not": model.pflqr.predict(river),
        "format version 99.*Upgrade": model.assign_attrs(hydroqr_format_version=99),
        "lost its variable 'alpha'": model.drop_vars("alpha"),
        "cut along 'hour'": model.isel(hour=slice(5)),
        "damaged": model.assign_attrs(hydroqr_spec="__import__('os')"),
    }
    for message, ds in broken.items():
        with pytest.raises(ValueError, match=message):
            ds.pflqr.predict(river)


def test_bands_that_a_model_cannot_give(river, arh):
    plain = river.pflqr.fit("discharge", **arh)
    calibrated = river.pflqr.fit("discharge", **arh, calibrate=True)
    for model, options, message in [
        (plain, {"band": "curve"}, "calibrate=True"),
        (plain, {"adapt": True}, "calibrate=True"),
        (plain, {"band": "wide"}, "'pointwise' or 'curve'"),
        (plain, {"issue_hour": 14}, "end of a day only"),
        (plain, {"issue_hour": 14.5}, "not one of the data's hours"),
        (calibrated.sel(quantile=[0.1, 0.5]), {"band": "curve"}, "in pairs"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.pflqr.predict(river, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "1990-01-01"}, "no days to train on"),
        ({"start": "2090-01-01"}, "no days to forecast"),
        ({"start": "soon"}, "not a day like those"),
        ({"start": 60}, "not a day like those"),
        ({"refit_every": 0}, "refit_every must be"),
        ({"window": 3}, "too few days"),
    ],
)
def test_bad_backtests(river, options, message):
    with pytest.raises(ValueError, match=message):
        river.pflqr.backtest("discharge", method="persistence", **options)


def test_one_bad_gauge_gets_a_status_and_one_warning(basin, arh):
    healthy = basin.pflqr.fit("discharge", **arh)
    basin.discharge[1, 4:] = np.nan
    with pytest.warns(UserWarning, match="1 of 3 gauges could not be fitted") as caught:
        model = basin.pflqr.fit("discharge", **arh)
    assert len(caught) == 1
    assert model.alpha[1].isnull().all()
    assert not model.converged[1].any()
    assert model.status[1].str.startswith("too few days").all()
    xr.testing.assert_identical(model.isel(gauge=[0, 2]), healthy.isel(gauge=[0, 2]))
    with pytest.warns(UserWarning, match="it was not fitted: too few days"):
        assert model.pflqr.predict(basin).discharge[1].isnull().all()


def test_no_gauge_fitted_is_an_error(basin, arh):
    with pytest.raises(ValueError, match=r"No gauge could be fitted.*too few days"):
        (basin * np.nan).pflqr.fit("discharge", **arh)
