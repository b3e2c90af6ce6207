import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hydroqr
from hydroqr._io.catalog.synthetic import synthetic_basin


@pytest.fixture(scope="module")
def rising():
    """A model, and its synthetic river at the moment of the steepest rise upstream."""
    ds = synthetic_basin(n_days=100).isel(gauge=[0, 1])
    terms = [hydroqr.History(), hydroqr.Upstream({"synthetic_middle": "synthetic_upper"})]
    model = ds.pflqr.fit("discharge", terms, quantiles=[0.05, 0.5, 0.95])
    upper = hydroqr.to_series(ds).discharge.isel(gauge=0, time=slice(1000, -100))
    return model, ds.assign_coords(name=("gauge", ["<Top>", "Town"])), upper.diff("time").idxmax().values


def test_the_stacks_end_as_far_from_the_last_reading_as_the_parts_add_and_take_away(rising):
    model, ds, moment = rising
    why = model.pflqr.explain(ds, issue_time=moment).sel(gauge="synthetic_middle", quantile=0.95)
    figure = why.pflqr.plot(ds, threshold=30)
    plt.close(figure)
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert {"95% quantile", "synthetic_upper upstream", "corrections", "observed", "threshold"} <= set(labels)
    total, reading = (line.get_ydata() for line in figure.axes[0].lines[:2])
    assert_allclose(total[1:], why.discharge.values[why.discharge.notnull()])
    corners = np.vstack([area.get_paths()[0].vertices for area in figure.axes[0].collections])
    last = corners[corners[:, 0] == corners[:, 0].max(), 1]
    assert last.max() + last.min() - reading[0] == pytest.approx(total[-1], rel=0.02)


def test_the_bulletin_says_what_makes_the_forecast_of_a_gauge_at_risk(rising, tmp_path):
    model, ds, moment = rising
    forecast = model.pflqr.forecast(ds, issue_time=moment)
    peak = float(forecast.discharge.sel(gauge="synthetic_middle", quantile=0.5).max())
    levels = xr.DataArray([1e6, 0.99 * peak], {"gauge": ds.gauge.values})

    def whys(forecast):
        hydroqr.write_bulletin(tmp_path / "page.html", forecast, ds, warning_levels=levels, model=model)
        text = (tmp_path / "page.html").read_text("utf-8").replace("&nbsp;", " ").replace("−", "-")
        return re.findall(r"Why:</b> the median goes from ([\d.]+) to ([\d.]+) .*?\d: (.*?)</p>", text)

    ((start, end, parts),) = whys(forecast)
    assert float(end) == pytest.approx(peak, rel=0.01) and "&lt;Top&gt; upstream +" in parts
    amounts = [float(amount) for amount in re.findall(r" ([-+]\d+\.?\d*)", parts)]
    assert float(start) + sum(amounts) == pytest.approx(peak, rel=0.02)
    assert not whys(forecast.assign(discharge=forecast.discharge * 1.1)), "it explains a forecast that it did not make"
