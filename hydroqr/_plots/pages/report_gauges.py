"""The figures and charts of each gauge in the backtest report."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hydroqr._core.remarks import OK
from hydroqr._engine.forecasts.quantile_forecast import LEAD_DAY, Forecast
from hydroqr._engine.verification.events import score_events
from hydroqr._engine.verification.issues import ISSUE_HOUR, LEAD_HOUR, Lineup, issue_dims, leads
from hydroqr._engine.verification.reference import Baseline
from hydroqr._engine.verification.score import HIGH_FLOW, score
from hydroqr._engine.warning.outlook import WARNING_LEVEL
from hydroqr._plots import canvas
from hydroqr._plots.pages import page, report_charts, svg

USUAL_WARNING_QUANTILE = 0.99
"""Without warning levels, events are counted at this quantile of each gauge's record."""
WARN_AT = 0.25
"""A hindcast's chance is that of its likeliest hour, which understates the day's, and a miss is costly."""
REFERENCES: tuple[Baseline, ...] = ("persistence", "climatology")
CLEAR_SKILL = 0.02
MISS_TOLERANCE = 1.6
"""A band is too narrow where it misses this many times as often as it claims, and too wide at the inverse."""


@dataclass(frozen=True)
class Figures:
    """Scores as the page shows them, so that a verdict never rests on a digit that is not shown."""

    days: int
    skill: float
    coverage: float
    claimed: float
    rival: str
    """The harder of the `REFERENCES`, over which ``skill`` is."""

    @classmethod
    def of(cls, scores: xr.Dataset) -> "Figures":
        skill, coverage = round(float(scores["skill"]), 2), round(float(scores["coverage"]), 3)
        rival = REFERENCES[int(scores["climatology_is_harder"])]
        return cls(int(scores["n_days"]), skill, coverage, float(scores["nominal_coverage"]), rival)

    @property
    def better(self) -> bool:
        return self.skill > CLEAR_SKILL

    @property
    def level(self) -> bool:
        return abs(self.skill) <= CLEAR_SKILL

    @property
    def worse(self) -> bool:
        return self.skill < -CLEAR_SKILL

    @property
    def narrow(self) -> bool:
        return round(1 - self.coverage - MISS_TOLERANCE * (1 - self.claimed), 9) > 0

    @property
    def wide(self) -> bool:
        return 1 - self.coverage < (1 - self.claimed) / MISS_TOLERANCE


@dataclass(frozen=True)
class GaugeScores:
    name: str
    units: str
    scores: xr.Dataset
    """Of the first lead day, as are ``overall`` and ``high``."""
    overall: Figures
    high: Figures
    later: dict[int, Figures]
    """By lead day."""
    events: xr.Dataset
    status: str
    charts: str


def scores_of(
    hindcast: xr.Dataset, forecast: Forecast, record: xr.DataArray, warning_levels: xr.DataArray | None
) -> Iterator[GaugeScores]:
    """A few gauges at a time, so that a network need not fit in memory."""
    dims = _gauge_dims(forecast)
    labelled = hindcast.assign_coords({dim: hindcast[dim] for dim in dims})
    for batch in page.batches(forecast.values, dims):
        forecasts, readings = labelled.isel(batch).compute(), record.isel(batch, missing_dims="ignore").compute()
        yield from _batch(forecasts, readings, warning_levels)


def _gauge_dims(forecast: Forecast) -> list[Hashable]:
    """Forecasts that were issued at different hours of the day are scored together."""
    return [dim for dim in forecast.looped_dims if dim != ISSUE_HOUR]


def _batch(hindcast: xr.Dataset, record: xr.DataArray, warning_levels: xr.DataArray | None) -> Iterator[GaugeScores]:
    forecast = Forecast.read(hindcast)
    curve_dims, pooled = forecast.curve_dims, issue_dims(forecast, record)
    lineup, ahead = Lineup.of(forecast, record), leads(forecast, pooled)
    classes = {"all": hindcast, "high": _issued_high(hindcast, forecast, record, lineup, ahead)}
    by_day = {kind: _against_the_harder(part, record, ()) for kind, part in classes.items()}
    by_lead = {kind: _against_the_harder(part, record, LEAD_HOUR) for kind, part in classes.items()}
    if warning_levels is None:
        warning_levels = _quantile(record, USUAL_WARNING_QUANTILE, curve_dims).expand_dims({WARNING_LEVEL: ["top 1%"]})
    events = score_events(forecast, record, set(), warning_levels, WARN_AT).isel({LEAD_DAY: 0}, missing_dims="ignore")
    first_day = float(svg.days_of(forecast.times.values[0, 0])) - lineup.steps[0, 0] / lineup.steps.shape[1]

    for name, selection in canvas.facets(hindcast, _gauge_dims(forecast)):
        daily = {kind: scores.isel(selection) for kind, scores in by_day.items()}
        first = {kind: scores.isel({LEAD_DAY: 0}, missing_dims="ignore") for kind, scores in daily.items()}
        later = daily["all"][LEAD_DAY].values[1:].tolist() if LEAD_DAY in pooled else []
        own_events, charts = events.isel(selection), ""
        if first["all"]["n_values"]:
            issues = lineup(
                forecast.values.isel(selection).transpose(*pooled, "quantile", *curve_dims).values,
                canvas.pick(ahead, selection).transpose(*pooled, *curve_dims).values,
                canvas.pick(record, selection).transpose(*curve_dims).values,
            )
            limits = dict(zip(events[WARNING_LEVEL].values.tolist(), own_events["threshold"].values, strict=True))
            units = canvas.unit_text(forecast.units)
            river = report_charts.HydrographChart(
                issues, forecast.taus, first_day, lineup.steps.shape[1], units, limits
            )
            charts = _charts(river, first, {kind: scores.isel(selection) for kind, scores in by_lead.items()})
        yield GaugeScores(
            name or "the gauge",
            canvas.unit_text(forecast.units).replace(" ", "\N{NO-BREAK SPACE}"),
            first["all"],
            Figures.of(first["all"]),
            Figures.of(first["high"]),
            {day: Figures.of(daily["all"].sel({LEAD_DAY: day})) for day in later},
            own_events,
            str(canvas.pick(hindcast["status"], selection).values) if "status" in hindcast else OK,
            charts,
        )


def _against_the_harder(hindcast: xr.Dataset, record: xr.DataArray, by: str | Sequence[str]) -> xr.Dataset:
    scores, seasonal = (score(hindcast, record, by, HIGH_FLOW, reference=name) for name in REFERENCES)
    skill = seasonal["skill"].variable
    is_harder = skill.notnull() & ~(skill >= scores["skill"].variable)
    return scores.assign(
        skill=skill.where(is_harder, scores["skill"].variable),
        climatology_is_harder=is_harder,
        climatology_in_sample=seasonal["climatology_in_sample"].variable,
    )


def _issued_high(
    hindcast: xr.Dataset, forecast: Forecast, record: xr.DataArray, lineup: Lineup, ahead: xr.DataArray
) -> xr.Dataset:
    """The forecasts that were issued on a high river. That was known at the time, so their bands should still hold."""
    curve_dims = forecast.curve_dims
    readings = xr.apply_ufunc(
        lambda values: np.append(lineup.rows.spread(values), np.nan),
        record.reset_coords(drop=True),
        input_core_dims=[curve_dims],
        output_core_dims=[["step"]],
        vectorize=True,
    )
    last = xr.DataArray(lineup.steps, dims=curve_dims) - ahead - 1
    at_issue = readings.isel(step=last.where((last >= 0) & (last < readings.sizes["step"]), -1))
    at_issue = at_issue.where(forecast.values.isel(quantile=0, drop=True).reset_coords(drop=True).notnull())
    high = at_issue > _quantile(at_issue, HIGH_FLOW, [*curve_dims, *[ISSUE_HOUR] * (ISSUE_HOUR in at_issue.dims)])
    return hindcast.assign({forecast.values.name: hindcast[forecast.values.name].where(high)})


def _quantile(values: xr.DataArray, tau: float, dims: list[str]) -> xr.DataArray:
    """A gauge without readings gets NaN, and no warning from NumPy."""
    known = values.notnull().any(dims)
    return values.where(known, 0).quantile(tau, dims).drop_vars("quantile").where(known)


def _charts(river: report_charts.HydrographChart, first: dict[str, xr.Dataset], by_lead: dict[str, xr.Dataset]) -> str:
    claimed = float(first["all"]["nominal_coverage"])
    scores = [report_charts.by_lead(by_lead, "skill", "Skill by lead time", 0)]
    if not np.isnan(claimed):
        scores.append(report_charts.by_lead(by_lead, "coverage", "Inside the band by lead time", claimed))
    rows = [
        (
            "The largest floods",
            {
                "observed": "observed",
                "band0": "outer band on the first lead day",
                "issue0": "each colour is the middle quantile of one forecast before the peak",
            },
            river.floods(),
        ),
        (
            "Scores",
            {"all": "all forecasts", "high": "issued on a high river", "claim": "no skill, or what is claimed"},
            [*scores, report_charts.reliability(first)],
        ),
        (
            "The last days",
            {"observed": "observed", "median": "middle quantile on the first lead day", "band1": "outer band"},
            river.latest(),
        ),
    ]
    return "".join(
        f'<h3>{heading}</h3>{page.key(key)}<div class="row">{"".join(map(str, charts))}</div>'
        for heading, key, charts in rows
    )
