"""The scores of single values, in each group of one gauge's cases."""

from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hydroqr._core import scores
from hydroqr._core.ensembles.scores import ensemble_crps, rank_shares
from hydroqr._core.losses import check_loss
from hydroqr._core.types import Floats
from hydroqr._engine.verification.cases import Cases, Spread
from hydroqr._engine.verification.reference import Reference
from hydroqr._engine.verification.splits import Groups

AS_RESPONSE = ""
RANK = "rank"
COLUMN = "<column>"


class Measure(NamedTuple):
    long_name: str
    units: str | None = "1"
    dtype: type = float
    dims: tuple[str, ...] = ()
    """Of its own."""


def count(long_name: str) -> Measure:
    return Measure(long_name, None, int)


OF_QUANTILES = {
    "pinball": Measure("pinball loss, mean over the quantiles", AS_RESPONSE),
    "crps": Measure("continuous ranked probability score", AS_RESPONSE),
    "coverage": Measure("share of observations between the outermost quantiles"),
    "interval_score": Measure("interval score of the outermost quantiles", AS_RESPONSE),
    "nse": Measure("Nash-Sutcliffe efficiency of the median"),
    "kge": Measure("Kling-Gupta efficiency of the median"),
    "kge_correlation": Measure("correlation of the median with the observations"),
    "kge_variability": Measure("standard deviation of the median over that of the observations"),
    "kge_bias": Measure("mean of the median over that of the observations"),
    "fhv": Measure("bias of the highest 2% of the median's flow-duration curve", "percent"),
    "flv": Measure("bias of the lowest 30% of the median's flow-duration curve, in logarithms", "percent"),
    "n_values": count("values scored"),
    "n_days": count("days scored"),
}
OF_WHOLE_CURVES = {
    "cpd": Measure("coverage probability deviance"),
    "rmspe": Measure("root mean squared percentage error of the median", "percent"),
    "n_days_rmspe": count("days in rmspe, which leaves out those with no flow"),
}
BY_QUANTILE = {
    "share_below": Measure("share of observations strictly below the quantile", dims=("quantile",)),
    "share_equal": Measure("share of observations equal to the quantile", dims=("quantile",)),
}
OF_MEMBERS = {
    "crps_fair": Measure("continuous ranked probability score of endless such members", AS_RESPONSE),
    "rank_histogram": Measure("share of observations at each rank among the members", dims=(RANK,)),
}


def of_skill(reference: Reference) -> dict[str, Measure]:
    measures = {
        "skill": Measure(f"skill over {reference.name}"),
        "crps_skill": Measure(f"skill over {reference.name}, by the continuous ranked probability score"),
        "n_values_skill": count(f"values in skill, which {reference.name} forecasts too"),
    }
    if reference.baseline:
        meaning = f"whether {reference.name} was fitted to the days scored, for want of earlier ones"
        measures[f"{reference.baseline}_in_sample"] = Measure(meaning, None, bool)
    return measures


def losses(spread: Spread, observed: Floats, taus: Floats, *, exact: bool) -> tuple[Floats, Floats]:
    """Each case's mean pinball loss, and its CRPS: ``exact`` from members, and otherwise from the quantiles."""
    each = np.array([check_loss(observed - values, tau) for values, tau in zip(spread.at(taus), taus, strict=True)])
    return each.mean(axis=0), ensemble_crps(spread.values.T, observed) if exact else scores.crps(each.T, taus)


def skill_scores(ours: tuple[Floats, Floats], theirs: tuple[Floats, Floats], groups: Groups) -> dict[str, Floats]:
    """From the `losses` of a forecast and of its reference, on the cases that both have."""
    shared = ~np.isnan(theirs[0])
    skill, crps_skill = (
        scores.skill(groups.total(own * shared), groups.total(other)) for own, other in zip(ours, theirs, strict=True)
    )
    return {"skill": skill, "crps_skill": crps_skill, "n_values_skill": groups.total(shared)}


def quantile_scores(cases: Cases, quantiles: Floats, taus: Floats, groups: Groups) -> dict[str, Any]:
    observed, (lowest, highest) = groups.padded(cases.observed), taus[[0, -1]]
    by_quantile = [
        (scores.pinball(observed, values, tau), *scores.share_below(observed, values))
        for values, tau in zip(map(groups.padded, quantiles), taus, strict=True)
    ]
    loss, below, equal = np.moveaxis(np.array(by_quantile), 0, -1)
    found: dict[str, Any] = dict.fromkeys(OF_QUANTILES | OF_WHOLE_CURVES, np.nan) | {
        "pinball": loss.mean(axis=-1),
        "crps": scores.crps(loss, taus),
        "share_below": below,
        "share_equal": equal,
        "n_values": groups.total(np.ones(len(cases.steps))),
        "n_days": groups.distinct(cases.days),
        "n_days_rmspe": 0,
    }
    if highest > lowest:
        band = groups.padded(quantiles[0]), groups.padded(quantiles[-1])
        found |= {"coverage": scores.coverage(observed, *band), "cpd": scores.cpd(observed, *band, highest - lowest)}
        # The interval score in the form that stays proper for a band that is not central.
        found["interval_score"] = loss[..., 0] / lowest + loss[..., -1] / (1 - highest)
    for median in map(groups.padded, quantiles[np.isclose(taus, 0.5)][:1]):
        daily = scores.curve_rmspe(observed, median, cases.grid if groups.n_points > 1 else None)
        found |= {"rmspe": scores.mean(daily, -1), "n_days_rmspe": np.isfinite(daily).sum(axis=-1)}
        found |= {"nse": scores.nse(observed, median), "kge": scores.kge(observed, median)}
        found |= zip(
            ("kge_correlation", "kge_variability", "kge_bias"), scores.kge_parts(observed, median), strict=True
        )
        found |= zip(("fhv", "flv"), scores.duration_biases(observed, median), strict=True)
    return found


def member_scores(members: Floats, observed: Floats, groups: Groups) -> dict[str, Floats]:
    return {
        "crps": groups.mean(ensemble_crps(members.T, observed)),
        "crps_fair": groups.mean(ensemble_crps(members.T, observed, fair=True)),
        "rank_histogram": rank_shares(members.T, observed, groups.places, groups.count),
    }


class Columns(NamedTuple):
    """Lays measures side by side in one array, so that a gauge's scores are one task's one result."""

    measures: Mapping[str, Measure]
    sizes: Mapping[str, int]
    """Of their own dimensions."""

    @property
    def widths(self) -> list[int]:
        return [prod(self.sizes[dim] for dim in measure.dims) for measure in self.measures.values()]

    def packed(self, found: Mapping[str, Any], n_groups: int) -> Floats:
        """(group, column)."""
        parts = (np.asarray(found[name], float) for name in self.measures)
        columns = (part.reshape(n_groups, -1) if part.ndim else np.full((n_groups, 1), part) for part in parts)
        return np.concatenate(list(columns), axis=1)

    def unpacked(self, packed: xr.DataArray, units: str | None) -> xr.Dataset:
        variables, stops = {}, np.cumsum(self.widths).tolist()
        for (name, measure), width, stop in zip(self.measures.items(), self.widths, stops, strict=True):
            shape = (*packed.shape[:-1], *(self.sizes[dim] for dim in measure.dims))
            values = packed.data[..., slice(stop - width, stop) if measure.dims else stop - 1].reshape(shape)
            dims = (*packed.dims[:-1], *measure.dims)
            variables[name] = xr.Variable(dims, values.astype(measure.dtype, copy=False), attrs_of(measure, units))
        return xr.Dataset(variables, packed.coords)


def attrs_of(measure: Measure, units: str | None) -> dict[str, str]:
    own = units if measure.units == AS_RESPONSE else measure.units
    return {"long_name": measure.long_name} | ({"units": own} if own else {})
