import numpy as np
import pytest
import xarray as xr


@pytest.fixture
def stages(basin, save, tmp_path):
    """A synthetic gauge whose stage is the root of its flow, and that rating in centimetres."""
    river = basin.isel(gauge=[0], day=slice(70), hour=slice(None, None, 4))[["discharge"]]
    save(river.assign(level=np.sqrt(river.discharge).drop_attrs(deep=False).assign_attrs(units="m")))
    rows = "".join(f"{100 * root},{root**2}\n" for root in range(40))
    (tmp_path / "rating.csv").write_text(f"stage (cm),flow (m3/s)\n{rows}")


def test_a_rating_makes_the_stage_the_variable_to_forecast(run, stages):
    assert run("fit gauges.nc --rating synthetic_upper=rating.csv --quantiles 0.5 -o model.nc").code == 0
    model = xr.load_dataset("model.nc")
    assert (model.response, model.rating_origin.item()) == ("level", "a table")
    assert model.rating.isel(gauge=0, rating_row=3).values.tolist() == [9, 3, 0]
    assert "--rating" in run("forecast gauges.nc --model model.nc --rating none").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--rating rating.csv --rating a=rating.csv", "once for each gauge"),
        ("--rating lost.csv", "neither a file nor"),
        ("--rating rating.csv --method persistence", "Only the river forecaster takes --rating"),
    ],
)
def test_mistakes_are_named(run, stages, options, message):
    outcome = run(f"fit gauges.nc {options} -o model.nc")
    assert outcome.code and message in outcome.err
