"""Pointwise confidence bands for α and β, from refits to resampled blocks of days."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hydroqr._core.remarks import OK
from hydroqr._core.types import Bools, FitError, Floats, Ints
from hydroqr._engine.execution.graph import run_cases
from hydroqr._engine.execution.plans import Call, Case
from hydroqr._engine.execution.work import STATUS_DTYPE, Output
from hydroqr._engine.inputs.network import RESPONSE, Reader
from hydroqr._engine.inputs.options import is_auto, whole_number
from hydroqr._engine.models.matching import fits_of, match
from hydroqr._engine.models.model import by_lead_day
from hydroqr._engine.models.opening import open_model
from hydroqr._methods.base import Fitted, Method, places_of
from hydroqr._methods.calibrated import Calibrated
from hydroqr._terms.record import Record

RESAMPLES_PER_TASK = 20
SIDES = ("lower", "upper")
DIFFERENCE = "difference"


def bootstrap(
    model: xr.Dataset, ds: xr.Dataset, *, level: float, n_resamples: int, block_days: Any, seed: int, difference: Any
) -> xr.Dataset:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.95, not {level!r}.")
    # With fewer, no resample would fall beyond an end of the band.
    fewest = int(np.ceil(round(2 / (1 - level), 6))) - 1
    n_resamples = whole_number(f"For level={level:g}, n_resamples", n_resamples, fewest)
    block_days = None if is_auto(block_days) else whole_number("block_days", block_days, 1)
    seed = whole_number("seed", seed, 0)

    opened = open_model(model)
    if opened.spec.options.pool:
        raise ValueError("A pooled model's surfaces rest on the whole network. Bootstrap a model fitted without pool.")
    network = match(opened, ds)
    if RESPONSE not in network.arrays:
        raise ValueError(
            f"The data has no {opened.spec.response.variable!r}. Give the data that the model was fitted to."
        )
    # Calibration comes after α and β, and leaves them as they are.
    methods = [method.inner if isinstance(method, Calibrated) else method for method in opened.methods]
    names = [name for name in opened.variables if name == "alpha" or name.startswith("beta_")]
    shapes = {name: opened.variables[name].shape[len(opened.looped) :] for name in names}
    pair = None if difference is None else _places_of_pair(difference, opened.spec.options.quantiles)
    picked = places_of(opened.lead_days, methods)
    plan = _Bootstrap(network.reader, methods, shapes, picked, float(level), n_resamples, block_days, seed, pair)

    surfaces = {name: opened.dataset[name] for name in names}
    dims = {name: opened.variables[name].dims[len(opened.looped) :] for name in names}
    added = {}
    if pair is not None:
        added = {f"{DIFFERENCE}_{name}": _difference(surfaces[name], pair) for name in names}
        dims |= {f"{DIFFERENCE}_{name}": tuple(dim for dim in dims[name] if dim != "quantile") for name in names}
        surfaces |= added
    sizes = {dim: size for name in names for dim, size in zip(dims[name], shapes[name], strict=True)}
    outputs = {f"{name}_{side}": Output(tuple(map(sizes.__getitem__, dims[name]))) for name in dims for side in SIDES}
    if taken := sorted(outputs.keys() & opened.variables.keys()):
        raise ValueError(f"{taken[0]!r} is a surface of this model, and a band needs its name. Rename that variable.")
    arrays = run_cases(network, plan, outputs | {"status": Output((), STATUS_DTYPE)}, "bootstrapped")

    settings = {"level": float(level), "n_resamples": n_resamples, "block_days": block_days or "auto", "seed": seed}
    for name, surface in surfaces.items():
        for side in SIDES:
            band = xr.DataArray(arrays[f"{name}_{side}"], network.coords, (*network.sizes, *dims[name]))
            described = {"long_name": f"{side} end of the pointwise confidence band of {name}"}
            attrs = surface.attrs | described | settings
            added[f"{name}_{side}"] = surface.copy(data=_like(surface, band, opened.looped).data).assign_attrs(attrs)
    return model.assign({name: own.drop_encoding() for name, own in added.items()})


def _places_of_pair(given: Any, fitted: Sequence[float]) -> tuple[int, int]:
    try:
        one, other = (fitted.index(round(float(tau), 10)) for tau in given)
    except (TypeError, ValueError):
        one = other = 0
    if one == other:
        raise ValueError(
            f"difference must be two of the model's quantiles, which are {', '.join(f'{tau:g}' for tau in fitted)}, "
            f"and not {given!r}."
        )
    return one, other


def _difference(surface: xr.DataArray, pair: Sequence[int]) -> xr.DataArray:
    taus = surface["quantile"].values[list(pair)]
    one, other = (surface.isel(quantile=place, drop=True) for place in pair)
    described = {"long_name": f"{surface.name} at τ = {taus[0]:g} less that at τ = {taus[1]:g}", "quantiles": taus}
    return (one - other).assign_attrs(surface.attrs | described)


def block_counts(usable: Bools, block_days: int, rng: np.random.Generator) -> Ints:
    """How often each day is drawn. Blocks wrap around, so that the record's ends are drawn as often as its middle."""
    days = np.flatnonzero(usable)
    starts = rng.integers(len(days), size=-(-len(days) // block_days))
    drawn = (starts[:, None] + np.arange(block_days)).ravel()[: len(days)] % len(days)
    return np.bincount(days[drawn], minlength=len(usable))


class _Start(NamedTuple):
    record: Record
    fits: Sequence[Fitted]
    usable: Bools
    block_days: int


@dataclass(frozen=True)
class _Bootstrap:
    reader: Reader
    methods: Sequence[Method]
    shapes: Mapping[str, tuple[int, ...]]
    lead_days: Ints
    """Their places among those that the methods cover."""
    level: float
    n_resamples: int
    block_days: int | None
    seed: int
    pair: tuple[int, int] | None
    """The places of two quantiles whose difference has a band too."""

    def __call__(self, call: Call, case: Any) -> Any:
        start, numbers = call(self.read, case), range(self.n_resamples)
        batches = [numbers[at : at + RESAMPLES_PER_TASK] for at in numbers[::RESAMPLES_PER_TASK]]
        return call(self.percentiles, [call(partial(self.resample, batch), start) for batch in batches])

    def read(self, case: Case) -> _Start:
        fits, record = fits_of(case), self.reader(case)
        found, fitted = (int(fit["days_used"]) for fit in (self.methods[0].fit(record, fits[0]), fits[0]))
        if found != fitted:
            raise FitError(
                f"the model was fitted to {fitted} days, but this data gives {found}. "
                "Give the data that the model was fitted to"
            )
        usable = (~np.isnan(record.response)).sum(axis=1) > 0
        block_days = self.block_days or round(usable.sum() ** (1 / 3))
        if block_days > usable.sum() // 4:
            raise FitError(f"{usable.sum()} days hold under four blocks of {block_days}. Lower block_days")
        return _Start(record, fits, usable, block_days)

    def resample(self, numbers: range, start: _Start) -> dict[str, Floats]:
        """Each surface as (resample, lead day, ...), NaN for a term that the gauge lacks."""
        pairs = list(zip(self.methods, start.fits, strict=True))
        drawn = {name: np.full((len(numbers), *shape), np.nan) for name, shape in self.shapes.items()}
        for place, number in enumerate(numbers):
            counts = block_counts(start.usable, start.block_days, np.random.default_rng([self.seed, number]))
            refit = by_lead_day(
                self.methods[0], [method.fit(start.record.counted(counts), fit) for method, fit in pairs]
            )
            for name in drawn.keys() & refit.keys():
                drawn[name][place] = refit[name][self.lead_days]
        return drawn

    def percentiles(self, batches: Sequence[dict[str, Floats]]) -> dict[str, Any]:
        bands: dict[str, Any] = {"status": OK}
        drawn = {name: np.concatenate([batch[name] for batch in batches]) for name in self.shapes}
        if self.pair is not None:
            # Both quantiles were refitted to the same days, so the noise that they share cancels.
            one, other = self.pair
            drawn |= {f"{DIFFERENCE}_{name}": own[:, :, one] - own[:, :, other] for name, own in drawn.items()}
        for name, own in drawn.items():
            ends = np.quantile(own, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0, method="weibull")
            bands |= {f"{name}_{side}": end for side, end in zip(SIDES, ends, strict=True)}
        return bands


def _like(own: xr.DataArray, band: xr.DataArray, looped: Sequence[Hashable]) -> xr.DataArray:
    """On the model's own gauges and dimensions, whichever the data had."""
    band = band.expand_dims([dim for dim in own.dims if dim not in band.dims and dim in band.coords])
    band = band.reindex({dim: own[dim].values for dim in looped if dim in own.indexes and dim in band.indexes})
    extra = [dim for dim in band.dims if dim not in own.dims]
    if any(band.sizes[dim] > 1 for dim in extra) or set(own.dims) - set(band.dims):
        raise ValueError(
            f"The model's {own.name} has the dimensions {own.dims}, and the data would give it {band.dims}. "
            "Give the data that the model was fitted to."
        )
    return band.squeeze(extra, drop=True).transpose(*own.dims)
