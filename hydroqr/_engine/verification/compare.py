"""Compare named forecasts on the cases that they share."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import permutations
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from hydroqr._core import inference
from hydroqr._core.labels import label_text
from hydroqr._core.messages import counted, listing, warn
from hydroqr._core.scores import skill
from hydroqr._core.types import Floats, Ints
from hydroqr._engine.forecasts.quantile_forecast import GAUGE, LEAD_DAY, Forecast
from hydroqr._engine.verification import measures
from hydroqr._engine.verification.cases import Cases, over_cases, shared_taus, stated_taus
from hydroqr._engine.verification.issues import LEAD_HOUR, MODEL, NO_SHARED_CASE, SINGLE, is_timed
from hydroqr._engine.verification.layouts import as_forecast, as_observed
from hydroqr._engine.verification.measures import AS_RESPONSE, COLUMN, Columns, Measure, attrs_of, count
from hydroqr._engine.verification.reference import Reference, require_same_variable
from hydroqr._engine.verification.score import band_coords, provenance
from hydroqr._engine.verification.splits import (
    GROUP,
    HIGH_FLOW,
    Grouping,
    Groups,
    Splits,
    calendar_axes,
    checked_splits,
)
from hydroqr._methods.spec import Options

RIVAL = "rival"
_BLOCK, _BLOCK_LOSS = "<block>", "<block loss>"
_SHARED = ("n_values", "n_days", "n_values_skill", "persistence_in_sample", "climatology_in_sample")
"""These are the same for every forecast."""
_OF_PAIRS = {
    "difference": Measure("pinball loss of the model less that of its rival", AS_RESPONSE, dims=(MODEL, RIVAL)),
    "gain": Measure("share of the rival's pinball loss that the model saves", dims=(MODEL, RIVAL)),
}
_MEDIAN_GAIN = {"median_gain": Measure("gain at the median gauge")}
_ACROSS_GAUGES = {
    "p_value": Measure("chance of so large a median gain, either way, were there none; gauges may share their storms"),
    "wilcoxon_p_value": Measure("the same by Wilcoxon's signed ranks, which take the gauges to be independent"),
    "share_better": Measure("share of the gauges at which the model has less loss than its rival"),
    "n_gauges": count("gauges compared"),
}


def compare(
    forecasts: Mapping[str, Any],
    observed: xr.Dataset | xr.DataArray,
    *,
    by: str | Sequence[str] = GAUGE,
    reference: Any = "auto",
    level: float = 0.95,
) -> xr.Dataset:
    """Score several forecasts on the cases that they share, and say how sure their differences are.

    A case is one value of one gauge, for one time and from one time of issue. A simulation has no time of issue, and
    stands at every lead. Forecasts with quantiles are compared at those that they all have.

    Parameters
    ----------
    forecasts : mapping from a name to a forecast
        Anything that `Dataset.pflqr.score` takes, such as a hindcast, an agency's archive or a simulation; or a pandas
        object, or the path of a file that holds one.
    observed : xarray.Dataset or xarray.DataArray
        The whole record of readings.
    by : str or list of str
        Gauges and lead days are always scored apart. "lead_hour", "season", "year" and "flow" split further.
    reference : str or forecast
        What ``skill`` is measured against: "persistence", "climatology", one of the names, or another forecast.
        "auto" is persistence, or climatology where all are simulations.
    level : float
        The confidence of the intervals.

    Returns
    -------
    xarray.Dataset
        It is computed now, a few gauges at a time if an input is chunked. Over ``model`` and ``gauge``: the scores
        of single values, and ``skill`` with ``skill_lower`` and ``skill_upper``. Over ``rival`` too: the
        ``difference`` in pinball loss and the ``gain``, its share of the rival's, each with such an interval. Across
        the gauges: ``median_gain`` with its interval, its ``p_value``, and ``share_better``.

    Examples
    --------
    >>> import hydroqr
    >>> ds = hydroqr.open_sample("synthetic_basin")
    >>> names = "persistence", "climatology"
    >>> hindcasts = {name: ds.pflqr.backtest("discharge", method=name, refit_every=999) for name in names}
    >>> result = hydroqr.compare(hindcasts, ds)
    >>> float(result.share_better.sel(model="persistence", rival="climatology"))
    1.0
    """
    if not isinstance(level, Real) or not 0.5 <= float(level) <= 0.99:
        raise ValueError(f"level is a confidence from 0.5 to 0.99, not {level!r}. For 90%, give 0.9.")
    observed = as_observed(observed)
    named = _named(forecasts, observed)
    # The cases are laid out as the first forecast's are, so one that tells leads apart must come first.
    order = sorted(named, key=lambda name: (not is_timed(named[name]), LEAD_DAY not in named[name].values.dims))
    first = _at_shared_gauges(named[order[0]], named, observed)
    for name in order[1:]:
        require_same_variable(repr(name), named[name], first, observed)
    record, split_by = first.observations(observed), checked_splits(first, by, HIGH_FLOW)
    if first.day_dim in split_by:
        raise ValueError(f"One day has no interval, so compare cannot split by {first.day_dim!r}. Use score for that.")

    taus = shared_taus({repr(name): stated_taus(each) for name, each in named.items()})
    taus = np.array([0.5]) if all(each.attrs.get(SINGLE) for each in named.values()) else taus
    own_name = reference if isinstance(reference, str) and reference in forecasts else None
    rival, others = Reference.of(forecasts[own_name] if own_name else reference, first, observed, taus)
    rival = replace(rival, name=own_name or rival.name)

    splits = Splits.of(first, record, split_by, HIGH_FLOW)
    blocks = _shared_blocks(first, list(named.values()), split_by)
    scorer = _Comparer.of(named, order, taus, rival, splits.grouping, int(blocks.max()) + 1, level)
    inputs = {repr(name): first if name == order[0] else named[name] for name in order} | others
    sizes = {GROUP: splits.grouping.count, COLUMN: sum(scorer.columns.widths)}
    packed = over_cases(scorer, sizes, inputs, record, split_by, splits.places, blocks)
    gauge_dims = packed.dims[:-2]
    if len(gauge_dims) > 1 or {MODEL, RIVAL} & {*gauge_dims}:
        raise ValueError(
            f"The forecasts vary along {listing(gauge_dims)}, and only the gauges may. "
            "Select along the others with .sel(), and give each forecast a name of its own."
        )
    result = scorer.columns.unpacked(splits.unstacked(packed.compute()), first.units)
    result = _without_empty_leads(_labelled(result, named, first, observed, scorer))
    result = result.drop_vars(_BLOCK_LOSS).assign(_across_gauges(result[_BLOCK_LOSS], gauge_dims, level))
    return result.transpose(MODEL, RIVAL, ...)


def _named(forecasts: Mapping[str, Any], observed: xr.Dataset | xr.DataArray) -> dict[str, Forecast]:
    if not isinstance(forecasts, Mapping) or isinstance(forecasts, xr.Dataset) or not forecasts:
        raise TypeError("compare takes forecasts by name, as in compare({'ours': hindcast, 'agency': archive}, ds).")
    named = {}
    for name, given in forecasts.items():
        try:
            named[str(name)] = as_forecast(given, observed)
        except (TypeError, ValueError) as error:
            raise (TypeError if isinstance(error, TypeError) else ValueError)(f"{name!r}: {error}") from None
    if len(named) < len(forecasts):
        raise ValueError(f"The names {listing(forecasts)} are not distinct as text. Rename them.")
    return named


def _at_shared_gauges(first: Forecast, named: Mapping[str, Forecast], observed: xr.Dataset | xr.DataArray) -> Forecast:
    if GAUGE not in first.values.coords:
        return first
    sources = [*(each.values for each in named.values()), observed]
    ids = [set(map(label_text, np.atleast_1d(each[GAUGE].values))) for each in sources if GAUGE in each.coords]
    shared, forecast = set.intersection(*ids), set.union(*ids[: len(ids) - (GAUGE in observed.coords)])
    if not shared:
        each = "; ".join(listing(sorted(own), 2) for own in ids)
        raise ValueError(
            f"The forecasts and the observations have no gauge in common ({each}). Give them the same ids."
        )
    if left := sorted(forecast - shared):
        warn(f"The comparison leaves out {counted(len(left), 'gauge')} that not every input has: {listing(left)}.")
    values = first.values if GAUGE in first.values.dims else first.values.expand_dims(GAUGE)
    kept = [label_text(label) in shared for label in values[GAUGE].values]
    return replace(first, values=values if all(kept) else values.isel({GAUGE: kept}))


def _shared_blocks(first: Forecast, forecasts: Sequence[Forecast], splits: set[str]) -> xr.DataArray:
    """The block of each day, the same at every gauge. Each season or year that is scored apart has its own."""
    days = first.values.indexes[first.day_dim]
    shared = np.all([days.isin(each.values.indexes[each.day_dim]) for each in forecasts], axis=0)
    places = (places.values for _, places in calendar_axes(first, splits).values())
    classes = reduce(lambda joined, own: joined * len(days) + own, places, np.zeros(len(days), int))
    blocks = np.zeros(len(days), int)
    for label in np.unique(classes):
        own = np.flatnonzero(shared & (classes == label))
        blocks[own] = inference.blocks_of(own, inference.block_count(len(own)))
    return xr.DataArray(blocks, dims=first.day_dim)


def _with_intervals(wanted: Mapping[str, Measure]) -> dict[str, Measure]:
    found = {}
    for name, measure in wanted.items():
        found[name] = measure
        for end in ("lower", "upper"):
            found[f"{name}_{end}"] = measure._replace(long_name=f"{end} end of the confidence interval of {name}")
    return found


@dataclass(frozen=True)
class _Comparer:
    places: list[int]
    """Of each model among the forecasts of `Cases`."""
    singles: list[bool]
    taus: Floats
    exact: bool
    """Whether the CRPS is that of members, which it is only where none has quantiles."""
    reference: Reference
    grouping: Grouping
    columns: Columns
    level: float

    @classmethod
    def of(
        cls,
        named: Mapping[str, Forecast],
        order: list[str],
        taus: Floats | None,
        reference: Reference,
        grouping: Grouping,
        n_blocks: int,
        level: float,
    ) -> "_Comparer":
        wanted = measures.of_skill(reference) | measures.OF_QUANTILES
        wanted = {name: each if name in _SHARED else each._replace(dims=(MODEL,)) for name, each in wanted.items()}
        wanted = _with_intervals({"skill": wanted["skill"]}) | wanted | _with_intervals(_OF_PAIRS)
        wanted["n_blocks"] = count("blocks of days that the gauge's intervals resample")
        wanted[_BLOCK_LOSS] = Measure("", dims=(MODEL, _BLOCK))
        columns = Columns(wanted, {MODEL: len(named), RIVAL: len(named), _BLOCK: n_blocks})
        places, singles = list(map(order.index, named)), [bool(each.attrs.get(SINGLE)) for each in named.values()]
        at = np.array(Options.quantiles) if taus is None else taus
        return cls(places, singles, at, taus is None, reference, grouping, columns, level)

    def __call__(self, cases: Cases, places: Ints, blocks: Ints) -> Floats:
        shared = (places >= 0) & np.all([cases.forecasts[place].made for place in self.places], axis=0)
        cases, blocks = cases.of(shared), blocks[shared]
        groups, observed, rival = self.grouping.of(cases, places[shared]), cases.observed, self.reference
        theirs, in_sample = rival.forecast(cases)
        reference = measures.losses(theirs, observed, rival.taus, exact=rival.as_members)

        each, losses, against = [], [], []
        for place, single in zip(self.places, self.singles, strict=True):
            spread = cases.forecasts[place]
            loss, crps = measures.losses(spread, observed, self.taus, exact=self.exact)
            like_theirs = measures.losses(spread, observed, rival.taus, exact=rival.as_members)
            scores = measures.quantile_scores(cases, spread.at(self.taus), self.taus, groups)
            scores |= measures.skill_scores(like_theirs, reference, groups) | {"crps": groups.mean(crps)}
            each.append(scores | (dict.fromkeys(("coverage", "interval_score"), np.nan) if single else {}))
            losses.append(loss)
            against.append(np.where(np.isnan(reference[0]), 0, like_theirs[0]))

        found: dict[str, Any] = {f"{rival.baseline}_in_sample": in_sample}
        for name in self.columns.measures.keys() & each[0].keys():
            by_model = np.stack([np.broadcast_to(scores[name], groups.count) for scores in each], axis=1)
            found[name] = by_model[:, 0] if name in _SHARED else by_model
        n_blocks = self.columns.sizes[_BLOCK]
        sums = _sums(np.array(losses), groups.places * n_blocks + blocks, groups.count * n_blocks)
        found[_BLOCK_LOSS] = sums.reshape(len(losses), groups.count, n_blocks).swapaxes(0, 1)
        found |= self._intervals(np.array(losses), np.array(against), np.nan_to_num(reference[0]), cases.days, groups)
        return self.columns.packed(found, groups.count)

    def _intervals(
        self, losses: Floats, against: Floats, reference: Floats, days: Ints, groups: Groups
    ) -> dict[str, Floats]:
        """From (model, case) losses, and those that are set ``against`` the reference's."""
        order, found = np.argsort(groups.places, kind="stable"), []
        for own in np.split(order, np.searchsorted(groups.places[order], np.arange(1, groups.count))):
            n_blocks = inference.block_count(len(np.unique(days[own])))
            blocks, size = inference.blocks_of(days[own], n_blocks), max(n_blocks, 1)
            loss, ours = _sums(losses[:, own], blocks, size), _sums(against[:, own], blocks, size)
            theirs, counts = _sums(np.stack([reference[own], np.ones(len(own))]), blocks, size)
            excess, one = loss[:, None] - loss, {"n_blocks": np.array(float(n_blocks))}
            ratios = {"skill": (theirs - ours, theirs), "difference": (excess, counts), "gain": (-excess, loss)}
            for name, (part, whole) in ratios.items():
                lower, upper = inference.ratio_interval(part, whole, self.level)
                one[f"{name}_lower"], one[f"{name}_upper"] = lower, upper if name == "difference" else upper.clip(max=1)
            one["difference"] = excess.sum(axis=-1) / (len(own) or np.nan)
            found.append(one | {"gain": skill(loss.sum(axis=-1)[:, None], loss.sum(axis=-1))})
        return {name: np.stack([one[name] for one in found]) for name in found[0]}


def _sums(values: Floats, blocks: Ints, n_blocks: int) -> Floats:
    return np.array([np.bincount(blocks, row, n_blocks) for row in values], dtype=float)


def _without_empty_leads(result: xr.Dataset) -> xr.Dataset:
    scored = result["n_values"] > 0
    if not scored.any():
        raise ValueError(f"The forecasts {NO_SHARED_CASE}")
    leads = [dim for dim in (LEAD_DAY, LEAD_HOUR) if dim in scored.dims]
    return result.isel({dim: scored.any([each for each in scored.dims if each != dim]).values for dim in leads})


def _across_gauges(losses: xr.DataArray, gauge_dims: Sequence[Hashable], level: float) -> dict[str, xr.Variable]:
    """From the losses of each gauge, model and block."""
    losses = losses.transpose(MODEL, ..., *gauge_dims, _BLOCK)
    values = losses.values if gauge_dims else losses.values[..., None, :]
    n_models, *shape = values.shape[:-2]
    found = np.full((n_models, n_models, *shape, len(inference.PairedTest._fields)), inference.PairedTest())
    for model, rival in permutations(range(n_models), 2):
        for group in np.ndindex(*shape):
            found[model, rival][group] = inference.paired_test(values[model][group], values[rival][group], level)
    dims, wanted = (MODEL, RIVAL, *losses.dims[1 : 1 + len(shape)]), _with_intervals(_MEDIAN_GAIN) | _ACROSS_GAUGES
    return {
        name: xr.Variable(dims, found[..., place].astype(wanted[name].dtype), attrs_of(wanted[name], None))
        for place, name in enumerate(inference.PairedTest._fields)
    }


def _labelled(
    result: xr.Dataset,
    named: Mapping[str, Forecast],
    first: Forecast,
    observed: xr.Dataset | xr.DataArray,
    scorer: _Comparer,
) -> xr.Dataset:
    coords = band_coords(first, result, scorer.taus) | dict(provenance(list(named.values())).variables)
    if GAUGE in result.dims and GAUGE in observed.indexes:
        places = xr.DataArray(np.arange(observed.sizes[GAUGE]), {GAUGE: observed[GAUGE].values})
        at = first.matched(places, "observations").values.astype(int)
        known = {name: each for name, each in observed.coords.items() if each.dims == (GAUGE,)}
        coords = {name: each.variable[at].compute() for name, each in known.items()} | coords
    coords |= {MODEL: list(named), RIVAL: list(named)}
    coords["reference"] = ((), scorer.reference.name, {"long_name": "what skill is measured against"})
    attrs = {"hydroqr_kind": "comparison", "response": str(first.values.name), "level": float(scorer.level)}
    attrs["quantiles"] = ", ".join(f"{tau:g}" for tau in scorer.taus)
    attrs["title"] = ": ".join(["Comparison of forecasts", *filter(None, [observed.attrs.get("title")])])
    return result.assign_coords({name: c for name, c in coords.items() if name not in result.data_vars}).assign_attrs(
        attrs
    )
