"""Floods far beyond the record, on synthetic rivers whose true course is known."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from hydroqr import History, Rain, Simulation, Upstream

BAND, TRAINED, STEP = [0.025, 0.5, 0.975], 150, 3
POINTS = 24 // STEP
CREST = (TRAINED + 20) * POINTS


def fitted(ds, *terms, name="q"):
    return ds.isel(day=slice(TRAINED)).pflqr.fit(name, [History(), *terms], quantiles=BAND, horizon=2)


def issued(model, ds, origin, name="q", gauge=None, kind="forecast"):
    """(quantile or member, step), from the step before ``origin``."""
    time = ds.day.values[0] + (origin - 1) * np.timedelta64(24 // ds.sizes["hour"], "h")
    values = getattr(model.pflqr, kind)(ds, issue_time=time, adapt=False)[name]
    values = (values.sel(gauge=gauge) if gauge else values).values
    values = values.reshape(len(values), -1)
    return values[:, ~np.isnan(values[0])]


def wave(size, steps, width=3):
    return size * np.exp(-0.5 * ((np.arange(steps) - CREST) / width) ** 2)


def later(series, steps):
    return np.append(np.full(steps, series[0]), series[:-steps])


@pytest.fixture(scope="module")
def streams(catchment_of):
    return [catchment_of(TRAINED + 40, STEP, seed) for seed in (0, 1)]


@pytest.fixture(scope="module")
def network_of(streams):
    def network_of(units="m3 s-1", **series):
        like = streams[0].q
        gauges = [like.copy(data=values.reshape(like.shape)) for values in series.values()]
        joined = xr.concat(gauges, xr.Variable("gauge", list(series))).assign_attrs(units=units)
        return joined.to_dataset().assign_attrs(clock="UTC")

    return network_of


@pytest.fixture(scope="module")
def confluence(streams, network_of):
    """Two tributaries, 18 and 27 hours above a town, with floods of these multiples of their records."""

    def confluence(*sizes):
        east, west = (each.q.values.ravel() for each in streams)
        east, west = (flow + wave(size * flow.max(), flow.size) for flow, size in zip((east, west), sizes, strict=True))
        return network_of(east=east, west=west, town=later(east, 6) + later(west, 9))

    return confluence, fitted(confluence(0, 0), Upstream({"town": ["east", "west"]}))


@pytest.mark.parametrize("sizes", [(10, 0), (0, 10), (5, 5), (100, 100)])
def test_tributaries_add_and_their_volume_arrives_at_any_size(confluence, sizes):
    ds, origin = confluence[0](*sizes), CREST + 3
    low, median, high = issued(confluence[1], ds, origin, gauge="town")[:, :6]
    truth = ds.q.sel(gauge="town").values.ravel()[origin : origin + 6]
    np.testing.assert_allclose([median.max(), median.sum()], [truth.max(), truth.sum()], rtol=0.05)
    assert (low <= median).all() and high.max() < 1.5 * truth.max()


def test_members_follow_a_flood_beyond_the_record(confluence):
    ds = confluence[0](10, 0)
    peaks = issued(confluence[1], ds, CREST + 3, gauge="town", kind="ensemble")[:, :6].max(axis=1)
    np.testing.assert_allclose(np.quantile(peaks, [0.1, 0.9]), float(ds.q.sel(gauge="town").max()), rtol=0.25)


def test_measured_water_arrives_though_no_rain_fell(streams, network_of):
    """Rain explains both gauges in training, and then a dam breaks."""
    source = streams[0].q.values.ravel()

    def basin(size):
        flow = source + wave(size * source.max(), source.size)
        return network_of(source=flow, town=later(flow, 6) + later(source, 1) / 2).assign(rain=streams[0].rain)

    model = fitted(basin(0), Rain("rain", forecast="rain"), Upstream({"town": "source"}))
    peak = issued(model, basin(10), CREST + 3, gauge="town")[1].max()
    np.testing.assert_allclose(peak, float(basin(10).q.sel(gauge="town").max()), rtol=0.15)


def test_a_useless_simulation_that_leaps_is_not_followed(streams):
    ds = streams[0].assign(run=streams[1].q)
    model, record = fitted(ds, Simulation("run", forecast="run")), float(ds.q.max())
    ds["run"] = ds.run + wave(10 * record, ds.q.size).reshape(ds.q.shape)
    assert issued(model, ds, CREST - 8)[1].max() < record


def with_rain(ds, start, depth):
    ds = ds.copy(deep=True)
    ds.rain.values.reshape(-1)[start : start + 4] += depth / 4
    return ds


@settings(max_examples=12, phases=[Phase.generate])
@given(day=st.integers(125, 215), start=st.integers(-72, 24), depth=st.floats(0, 200), more=st.floats(0.5, 200))
def test_more_rain_never_means_less_river_whether_fallen_or_forecast(catchment, rain_model, day, start, depth, more):
    less, most = (
        issued(rain_model, with_rain(catchment, 24 * day + start, each), 24 * day)[1] for each in (depth, depth + more)
    )
    assert most.max() >= less.max() * (1 - 1e-6) and most.sum() >= less.sum() * (1 - 1e-6)


@pytest.mark.parametrize("kind", ["rain_model", "archive_model"])
def test_a_storm_far_beyond_the_record_is_in_the_band(catchment, kind, request):
    steps, day = np.arange(44), 200
    # The catchment is linear, so this is its answer to 1 mm an hour for four hours.
    answer = np.convolve(np.convolve(np.exp(-steps / 3), np.exp(-steps / 30)), np.ones(4))[:44]
    answer *= 30 * (1 - np.exp(-1 / 3)) * (1 - np.exp(-1 / 30))
    ds = with_rain(catchment, 24 * day, 200)
    ds.runs[day, :4] += 50
    low, median, high = issued(request.getfixturevalue(kind), ds, 24 * day).max(axis=1)
    truth = (catchment.q.values.ravel()[24 * day + 4 :][:44] + 50 * answer).max()
    assert truth > 5 * catchment.q.max()
    # The runoff model sheds more of a greater storm, as real soils do and this catchment does not.
    assert low < truth < high and 0.65 < median / truth < 1.6


def floodplain(flow, bank):
    return 1.5 + 5 * (np.minimum(flow, bank) / bank) ** 0.6 + 0.25 * np.log(np.maximum(flow / bank, 1))


def test_a_stage_stays_on_its_floodplain_while_the_water_comes(streams, network_of):
    source = streams[0].q.values.ravel()
    bank, after = np.quantile(source, 0.96), np.arange(source.size) - CREST
    source = source + 10 * source.max() * np.exp(-np.abs(after) / np.where(after < 0, 2, 10))
    ds = network_of("m", source=1 + source**0.5, town=floodplain(later(source, 6), bank))
    model, truth = fitted(ds, Upstream({"town": "source"})), ds.q.sel(gauge="town").values.ravel()
    for origin in (CREST + 1, CREST + 8, CREST + 14):
        _, median, high = issued(model, ds, origin, gauge="town")[:, :6]
        np.testing.assert_allclose(median[-1], truth[origin + 5], atol=1)
        assert high.max() < truth.max() + 1.5
    assert issued(model, ds, CREST + 1, gauge="town", kind="ensemble").max() < truth.max() + 2


def test_a_stage_may_sink_below_its_datum_and_a_flow_may_not(streams):
    ds = streams[0][["q"]] - float(streams[0].q.min()) + 0.01
    ds.q[TRAINED:] = np.linspace(0.01, -0.5, ds.q[TRAINED:].size).reshape(-1, POINTS)
    stage, flow = (ds.assign(q=ds.q.assign_attrs(units=units)) for units in ("m", "m3 s-1"))
    np.testing.assert_allclose(issued(fitted(stage), stage, CREST)[1, 0], ds.q.values.flat[CREST], atol=0.05)
    assert issued(fitted(flow), flow, CREST).min() == 0
