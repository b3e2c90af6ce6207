"""A model carries its recipe, so the code may change its guides and constants and leave saved models alone."""

import dataclasses
import json

import numpy as np
import pytest
import xarray as xr

import hydroqr
from hydroqr import History, Rain, Simulation, Upstream
from hydroqr._core import recipes
from hydroqr._core.recipes import Ingredient, added, as_data, rebuilt
from hydroqr._methods.spec import Spec
from hydroqr._terms.blocks import NamedBlock
from hydroqr._terms.kinds.history import HistoryTerm

BAND = [0.1, 0.5, 0.9]


@pytest.fixture(scope="module")
def basin():
    basin = hydroqr.open_sample("synthetic_basin").isel(gauge=[0, 1], day=slice(100))
    basin = hydroqr.to_curves(basin, step="6h")
    return basin.assign(run=basin.discharge.rolling(day=2, min_periods=1).mean(), outlook=basin.rain.roll(day=3))


@pytest.fixture(scope="module")
def model(basin):
    terms = [
        History(),
        Rain("rain", forecast="rain"),
        Simulation("run"),
        Upstream({"synthetic_middle": "synthetic_upper"}),
    ]
    return basin.isel(day=slice(80)).pflqr.fit("discharge", terms, quantiles=BAND)


@pytest.fixture
def registry(monkeypatch):
    """What a test defines is forgotten after it."""
    monkeypatch.setattr(recipes, "_REGISTRY", dict(recipes._REGISTRY))


def with_spec(model, change):
    saved = json.loads(model.attrs["hydroqr_spec"])
    change(saved)
    return model.assign_attrs(hydroqr_spec=json.dumps(saved)).drop_vars("hydroqr_spec_checksum")


def ingredient(saved, kind):
    return next(each for each in saved["recipe"] if each["kind"] == kind)


def test_a_guide_is_one_class_and_leaves_saved_models_and_the_format_alone(basin, model, registry):
    before = model.pflqr.predict(basin)

    class WeekHigh(NamedBlock, kind="week high"):
        of, label, long_name, dim = HistoryTerm, "high", "weight of the guide", "high"
        meanings, concurrent = {"to_week_high": "the way back to the last week's high"}, True
        ridge: float = 2
        features: tuple[str, ...] = tuple(meanings)

        def values(self, view):
            past = view.past
            way = past.periods[:, :7].max(axis=(1, 2)) - past.last
            return {"to_week_high": way[:, None] * past.relaxation(view.leads, 48)}

    newer = basin.isel(gauge=0).pflqr.fit("discharge", quantiles=BAND)
    assert abs(newer.beta_high.sel(high="to_week_high")).max() > 0
    assert newer.attrs["hydroqr_format_version"] == model.attrs["hydroqr_format_version"]
    assert newer.pflqr.forecast(basin).discharge.notnull().all()
    xr.testing.assert_identical(model.pflqr.predict(basin), before)


def test_no_default_constant_reaches_a_saved_model(basin, model, monkeypatch):
    before = (
        model.pflqr.predict(basin),
        model.pflqr.ensemble(basin.isel(day=slice(90)), members=9, issue_time="2020-03-25"),
    )
    kinds = [type(each) for each in Spec.from_json(model.attrs["hydroqr_spec"]).recipe.ingredients]
    for kind in kinds:
        for field in dataclasses.fields(kind):
            monkeypatch.setattr(kind, field.name, "changed", raising=False)
        if kind.__init__.__defaults__:
            monkeypatch.setattr(kind.__init__, "__defaults__", ("changed",) * len(kind.__init__.__defaults__))
    assert any("changed" in dataclasses.astuple(kind()) for kind in kinds if not issubclass(kind, NamedBlock))
    xr.testing.assert_identical(model.pflqr.predict(basin), before[0])
    again = model.pflqr.ensemble(basin.isel(day=slice(90)), members=9, issue_time="2020-03-25")
    xr.testing.assert_identical(again, before[1])


def test_the_saved_constants_are_the_ones_that_are_used(basin, model):
    changed = with_spec(model, lambda saved: ingredient(saved, "catchment").update(base_flow_hours=24))
    assert not np.allclose(
        changed.pflqr.predict(basin).discharge[..., 80:, :], model.pflqr.predict(basin).discharge[..., 80:, :]
    )


def test_coefficients_are_matched_by_name(basin, model):
    shuffled = model.sortby("feature").sortby("scale").sortby("runoff_parameter")
    assert shuffled.feature.values.tolist() != model.feature.values.tolist()
    xr.testing.assert_identical(shuffled.pflqr.predict(basin), model.pflqr.predict(basin))


@pytest.mark.parametrize(
    "change",
    [
        lambda saved: ingredient(saved, "recession").update(version=99),
        lambda saved: ingredient(saved, "recession").update(novelty=1),
        lambda saved: ingredient(saved, "recession")["features"].append("novelty"),
    ],
)
def test_a_model_of_a_later_release_asks_for_an_upgrade(basin, model, change):
    with pytest.raises(ValueError, match=r"'recession'.*Upgrade hydroqr"):
        with_spec(model, change).pflqr.forecast(basin)


def test_a_constant_that_was_not_saved_never_takes_the_default(registry):
    class Weir(Ingredient, kind="weir"):
        height: float = 2.0
        width: float = added(5.0, before=1.0)

    assert rebuilt(json.loads(json.dumps(as_data(Weir())))) == Weir(2.0, 5.0)
    assert rebuilt({"kind": "weir", "version": 1, "height": 3.0}) == Weir(3.0, 1.0)
    with pytest.raises(KeyError, match="height"):
        rebuilt({"kind": "weir", "version": 1, "width": 3.0})


def test_joined_models_that_name_different_forecasts_are_told_apart(basin):
    def fit(gauge, forecast):
        terms = [History(), Rain("rain", forecast=forecast)]
        return basin.isel(gauge=[gauge]).pflqr.fit("discharge", terms, quantiles=[0.5], calibrate=False)

    with pytest.warns(UserWarning, match="joined"):
        joined = xr.concat([fit(0, "rain"), fit(1, "outlook")], "gauge", data_vars="all").pflqr.predict(basin)
    assert joined.discharge.notnull().any(["quantile", "day", "hour"]).values.tolist() == [True, False]
