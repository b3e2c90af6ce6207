"""The plots draw the right numbers in the right places, and leave matplotlib as they found it."""

import subprocess
import sys

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hydroqr
from hydroqr._io.catalog.synthetic import synthetic_basin

ODD_NAME = r"_$\oops$ <b>"
LEVELS = [0.05, 0.5, 0.95]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def ds():
    return synthetic_basin(n_gauges=2, n_days=200).assign_coords(gauge=["top", ODD_NAME])


@pytest.fixture(scope="module")
def model(ds):
    return ds.isel(day=slice(120)).pflqr.fit("discharge", hydroqr.Lag("discharge"), quantiles=LEVELS, n_basis=5)


@pytest.fixture(scope="module")
def forecast(ds, model):
    return model.pflqr.forecast(ds)


@pytest.fixture(scope="module")
def hindcast(ds, model):
    return model.pflqr.predict(ds).isel(day=slice(120, None))


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def has_line(ax, x=None, y=None):
    def same(drawn, wanted):
        drawn = np.asarray(drawn, dtype=float)
        return wanted is None or (drawn.shape == np.shape(wanted) and np.allclose(drawn, wanted, 1e-9, equal_nan=True))

    return any(same(line.get_xdata(), x) and same(line.get_ydata(), y) for line in ax.lines)


def test_importing_hydroqr_does_not_import_matplotlib():
    code = "import sys, hydroqr; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_fan_shows_the_forecast_after_the_hydrograph_in_one_unit(ds, forecast):
    settings = dict(plt.rcParams)
    litres = (1000 * ds.discharge).assign_attrs(units="L/s").isel(gauge=[1, 0])
    figure = forecast.pflqr.plot(litres, threshold="8640 ML/d")
    ax, top = figure.axes[0], forecast.discharge.isel(gauge=0, day=0)
    assert has_line(ax, mdates.date2num(top.time), top.sel(quantile=0.5))
    assert has_line(ax, y=ds.discharge.values[0].ravel()[-96:])
    assert has_line(ax, y=[100, 100])
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([heights.min(), heights.max()], [top.min(), top.max()])
    assert "m³ s⁻¹" in ax.get_ylabel() and "synthetic" in figure.get_suptitle()
    assert legend_of(figure) == ["observed", "issued", "median", "90% band", "threshold"]
    assert dict(plt.rcParams) | {"backend": None} == settings | {"backend": None}


@pytest.mark.parametrize(
    ("subject", "kind"),
    [("forecast", None), ("ds", "curves"), ("ds", "heatmap"), ("ds", "hydrograph")]
    + [("model", kind) for kind in ("beta", "alpha", "criterion")]
    + [("hindcast", kind) for kind in ("floods", "skill", "coverage", "reliability")],
)
def test_every_plot_renders_a_gauge_name_as_text(request, ds, subject, kind):
    obj = request.getfixturevalue(subject).isel(gauge=[1])
    figure = obj.pflqr.plot(ds if subject == "hindcast" else None, kind=kind)
    figure.set_layout_engine("none")
    figure.draw_without_rendering()
    named = [text for text in figure.findobj(plt.Text) if ODD_NAME in text.get_text()]
    assert named and not any(text.get_parse_math() for text in named)


def test_lines_do_not_bridge_absent_days(ds):
    record = ds.discharge.isel(gauge=0, day=[190, 191, 195])
    heights = record.pflqr.plot(kind="hydrograph").axes[0].lines[0].get_ydata()
    assert np.flatnonzero(np.isnan(heights)).tolist() == [48]
    image = record.pflqr.plot(kind="heatmap").axes[0].collections[0].get_array()
    assert image.mask.all(axis=0).tolist() == [False, False, True, True, True, False]


@pytest.mark.parametrize(("base", "peak", "scale"), [(2, 5, "linear"), (2, 2000, "log"), (0, 2000, "symlog")])
def test_a_huge_flood_turns_the_scale_logarithmic(ds, base, peak, scale):
    record = xr.full_like(ds.discharge.isel(gauge=0, day=slice(20)), 2.0)
    record[3], record[9, 5] = base, peak
    assert record.pflqr.plot(kind="hydrograph").axes[0].get_yscale() == scale
    assert record.pflqr.plot(kind="hydrograph", log=False).axes[0].get_yscale() == "linear"


def test_floods_are_the_largest_separate_events_that_were_forecast(ds, hindcast):
    record = ds.discharge.isel(gauge=0).copy()
    for day, peak in {50: 9000, 130: 700, 131: 650, 160: 900, 180: 500}.items():
        record[day, 3] = peak
    axes = hindcast.isel(gauge=0).pflqr.plot(record, kind="floods").axes
    assert [np.nanmax(ax.lines[0].get_ydata()) for ax in axes] == [900, 700, 500]


def test_a_long_hindcast_says_that_it_shows_its_end(hindcast):
    one = hindcast.isel(gauge=0)
    assert "last 30 days" in one.pflqr.plot().get_suptitle()
    assert_allclose(np.ptp(one.pflqr.plot(days=70).axes[0].get_xlim()), 70, atol=0.05)
    assert "last" not in one.isel(day=slice(20)).pflqr.plot().get_suptitle()


def test_a_failed_gauge_says_why(ds):
    broken = ds.copy(deep=True)
    broken.discharge[0] = np.nan
    with pytest.warns(UserWarning):
        model = broken.pflqr.fit("discharge", method="persistence")
        forecast = model.pflqr.forecast(broken)
    for figure in (model.pflqr.plot(), forecast.pflqr.plot(broken)):
        assert "too few days" in figure.axes[0].texts[0].get_text()
        assert figure.axes[1].has_data()


def test_beta_is_drawn_on_one_scale_centred_on_zero(model):
    one = model.isel(gauge=0)
    meshes = [ax.collections[0] for ax in one.pflqr.plot().axes]
    assert_allclose([mesh.get_array().T for mesh in meshes], one.beta_discharge)
    assert {(mesh.norm.vmin, mesh.norm.vmax) for mesh in meshes} == {(-meshes[0].norm.vmax, meshes[0].norm.vmax)}


def test_alpha_shows_its_band(model):
    one = model.isel(gauge=0).sel(quantile=0.5)
    figure = one.assign(alpha_lower=one.alpha - 1, alpha_upper=one.alpha + 2).pflqr.plot(kind="alpha")
    assert has_line(figure.axes[0], one.hour, one.alpha)
    assert_allclose(figure.axes[0].collections[0].get_paths()[0].vertices[:, 1].max(), one.alpha.max() + 2)


def test_a_scalar_term_is_a_curve(ds):
    one = ds.isel(gauge=0).assign(total=lambda ds: ds.rain.sum("hour"))
    model = one.pflqr.fit("discharge", [hydroqr.Lag("discharge"), "total"], quantiles=[0.5], n_basis=5)
    assert has_line(model.pflqr.plot(term="total").axes[0], y=model.beta_total[0])


def test_the_criterion_stars_its_least(model):
    one = model.isel(gauge=0).sel(quantile=0.5)
    row, column = np.unravel_index(one.criterion.values.argmin(), one.criterion.shape)
    assert has_line(one.pflqr.plot(kind="criterion").axes[0], [column], [row])


def test_the_river_forecasters_named_axes(ds):
    model = ds.isel(gauge=0).pflqr.fit("discharge", quantiles=[0.5])
    assert_allclose(model.pflqr.plot(kind="beta").axes[0].collections[0].get_array().T, model.beta_history[0])
    ax = model.pflqr.plot(term="state").axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == model.state.values.tolist()
    assert has_line(model.pflqr.plot(kind="criterion").axes[0], x=model.criterion)
    assert "History()" in model.pflqr.summary()


def test_scores_of_several_methods_share_a_plot(ds, hindcast):
    persistence = ds.pflqr.backtest("discharge", start=ds.day[120], method="persistence", quantiles=LEVELS)
    scores = xr.concat(
        [one.pflqr.score(ds) for one in (hindcast, persistence)], "model", coords="different", compat="equals"
    )
    assert scores.sel(model="persistence").skill.dims == ("gauge",)
    figure = scores.pflqr.plot()
    assert all(has_line(figure.axes[0], x=skill) for skill in scores.skill.transpose("model", "gauge"))
    assert legend_of(figure) == ["pflqr", "persistence", "no skill"]
    assert legend_of(scores.rename(model="method").pflqr.plot()) == legend_of(figure)
    by_lead = hindcast.pflqr.score(ds, by="lead_hour")
    assert has_line(by_lead.pflqr.plot().axes[1], by_lead.lead_hour, by_lead.coverage[1])
    assert has_line(by_lead.pflqr.plot(kind="reliability").axes[0], LEVELS, scores.share_below[0, 0])


def test_exceedance_draws_no_line_where_only_a_limit_is_known(forecast):
    one = forecast.isel(gauge=0)
    risk = one.pflqr.exceedance(float(one.discharge.sel(quantile=0.95).median()))
    assert set(risk.beyond.values.ravel()) >= {0, 1}
    assert has_line(risk.pflqr.plot().axes[0], y=risk.probability.where(risk.beyond == 0)[0])


def test_lead_days_of_a_hindcast_are_not_mixed(ds):
    hindcast = ds.isel(gauge=0).pflqr.backtest("discharge", start=ds.day[-1], method="persistence", horizon=2)
    for obj, lead in ((hindcast, 1), (hindcast.sel(lead_day=2), 2)):
        ax = obj.pflqr.plot().axes[0]
        assert has_line(ax, y=hindcast.discharge.sel(lead_day=lead, quantile=0.5)[0])
        assert ax.get_title("left") == f"top · lead day {lead}"


def test_days_that_are_numbers(ds):
    plain = ds.isel(gauge=0, drop=True).assign_coords(day=np.arange(200))
    forecast = plain.pflqr.fit("discharge", method="persistence").pflqr.forecast(plain)
    assert has_line(forecast.pflqr.plot(plain).axes[0], x=200 + np.arange(24) / 24)


def test_the_callers_axes_are_used(ds, forecast):
    figure, axes = plt.subplots(2, 2)
    assert forecast.pflqr.plot(ds, ax=axes[0]) is figure
    assert ds.isel(gauge=0).pflqr.plot(ax=axes[1, 0]) is figure
    assert [ax.has_data() for ax in axes.flat] == [True, True, True, False]
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(ValueError, match="2 panels"):
        forecast.pflqr.plot(ax=axes[1, 1])


def test_wrong_calls_are_refused_and_open_no_figure(ds, model, forecast, hindcast):
    calls = {
        "'beta', 'alpha'": lambda: model.pflqr.plot(kind="fan"),
        "no use of 'threshold'": lambda: ds.pflqr.plot(threshold=3),
        "needs the observations": lambda: hindcast.pflqr.plot(kind="skill"),
        "Pass them": lambda: hindcast.pflqr.plot(kind="floods"),
        "no term 'rain'": lambda: model.pflqr.plot(term="rain"),
        "no criterion": lambda: model.drop_vars("criterion").pflqr.plot(kind="criterion"),
        "above 0": lambda: forecast.pflqr.plot(days=-1),
        "Select fewer": lambda: forecast.expand_dims(copy=200).pflqr.plot(),
        "day × hour": lambda: ds.isel(day=0).pflqr.plot(),
        "not a forecast": lambda: model.alpha.pflqr.plot(),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()
    assert not plt.get_fignums()
