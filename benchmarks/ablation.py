"""What each correction, feature and constant of the river forecaster is worth. Prints those tables of docs/skill.md.

python benchmarks/ablation.py --sample FOLDER --rivers 100    # some of: corrections, features, constants

The folder holds NetCDF files of daily `discharge`, `rain` and `temperature` over `time` and `gauge`. The rivers take
turns to be forecast from their own past and with the weather that came. Each is fitted to ten years, and judged on the
next four, a week ahead. A figure is the mean rise in the loss, in percent, with its standard error.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr
from measures import one_core, table

import hydroqr
from hydroqr import History, Rain
from hydroqr._core.calibration import Steering
from hydroqr._core.losses import check_loss
from hydroqr._core.recipes import Ingredient, Recipe
from hydroqr._engine.execution.graph import each_case
from hydroqr._engine.models.matching import fits_of, match
from hydroqr._engine.models.opening import open_model
from hydroqr._methods.bands import floor_of, ordered, steer
from hydroqr._methods.river.corrections.basic import Correction
from hydroqr._methods.river.fitting import JUDGED_TAU
from hydroqr._methods.river.forecaster import Forecaster
from hydroqr._methods.river.issuing import Issuer
from hydroqr._methods.river.training import Training
from hydroqr._terms.blocks import Block
from hydroqr._terms.past import Memory, Past, has_history
from hydroqr._terms.term import Sample
from hydroqr._terms.windows import target_curves

TRAINED, JUDGED, HORIZON = 3650, 1460, 7
INPUTS = {"Own past": [History()], "With rain": [History(), Rain("rain", forecast="rain", temperature="temperature")]}
FACTORS = (0.5, 2.0)


def rivers(folder: Path, count: int, seed: int) -> Iterator[xr.Dataset]:
    """Drawn at random from those with nine tenths of their readings."""
    whole = []
    for path in sorted(folder.glob("*.nc")):
        ds = xr.load_dataset(path).isel(time=slice(-TRAINED - JUDGED, None))
        whole += [(ds, place) for place in np.flatnonzero(ds.discharge.notnull().mean("time") > 0.9)]
    for drawn in np.random.default_rng(seed).permutation(len(whole))[:count]:
        ds, place = whole[drawn]
        yield hydroqr.to_curves(ds[["discharge", "rain", "temperature"]].isel(gauge=[place]), missing=[])


def varied(recipe: Recipe, families: tuple[type[Ingredient], ...]) -> Iterator[tuple[str, Recipe]]:
    """With each plain number of these ingredients halved, and doubled."""
    for each in (each for each in recipe.ingredients if isinstance(each, families)):
        for name in (field.name for field in fields(each) if field.type is float):
            for factor in FACTORS:
                changed = replace(each, **{name: getattr(each, name) * factor})
                others = tuple(changed if other is each else other for other in recipe.ingredients)
                yield f"{each.kind}: {name} × {factor:g}", Recipe(others)


@dataclass
class River:
    ds: xr.Dataset
    terms: list

    def __post_init__(self) -> None:
        opened = open_model(self.ds.isel(day=slice(TRAINED)).pflqr.fit("discharge", self.terms, horizon=HORIZON))
        network = match(opened, self.ds)
        case = dict(zip(network.arrays, next(each_case(*network.arrays.values())), strict=True))
        self.method, self.fitted, self.record = opened.methods[0], fits_of(case)[0], network.reader(case)
        self.spec, self.days = opened.spec, np.arange(TRAINED, self.record.n_days - HORIZON)
        self.ready = has_history(self.record.response, self.days, 0)

    def method_with(self, recipe: Recipe) -> Forecaster:
        return Forecaster(replace(self.spec, recipe=recipe))

    @cached_property
    def uncorrected(self) -> tuple:
        issuer = Issuer(self.spec, self.method.layout, self.fitted, self.record, self.method.quantiles)
        past = Past(self.record, self.days[self.ready], issuer.scales, self.spec.recipe)
        draft, changes = issuer.stages(past, self.method.layout.horizon.leads)
        return draft, changes[0]

    def issued(self, recipe: Recipe, *, sort: bool = True) -> tuple[float, float, float]:
        """Over all quantiles: the loss, how far the 95% band misses its rate, and its top over the highest flow."""
        (draft, change), taus, floor = self.uncorrected, self.method.quantiles, floor_of(self.fitted)
        for correction in recipe.every(Correction):
            change = correction.applied(draft, change)
        forecast = np.full((len(taus), len(self.days), HORIZON), np.nan)
        forecast[:, self.ready] = draft.flows(change).transpose(1, 2, 0)
        forecast = ordered(forecast, floor) if sort else forecast
        observed = target_curves(self.record, self.days, 1, HORIZON)
        if recipe.get(Steering):
            forecast = steer(self.method_with(recipe), forecast, observed, np.full(len(self.days), floor))
        errors = observed - forecast
        errors = errors[:, ~np.isnan(errors[0])]
        loss = np.mean([check_loss(each, tau) for each, tau in zip(errors, taus, strict=True)])
        covered = np.mean((errors[0] >= -1e-9) & (errors[-1] <= 1e-9))
        return loss, abs(covered - 0.95), np.nanmax(forecast) / np.nanmax(self.record.response)

    def corrections(self) -> dict[str, tuple[float, ...]]:
        recipe = self.spec.recipe
        found = {"nothing": self.issued(recipe)}
        for each in (*recipe.every(Correction), recipe[Steering]):
            others = Recipe(tuple(other for other in recipe.ingredients if other is not each))
            found[each.kind] = self.issued(others)
        found["steering, sorting and the floor"] = self.issued(others, sort=False)
        return {name: (loss / found["nothing"][0], *rest) for name, (loss, *rest) in found.items()}

    @cached_property
    def refit(self) -> tuple:
        """The state of a fit, and its regression over the days that it learns from and those that judge it."""
        state = self.method.prepare(self.record.days(0, TRAINED), self.fitted)
        return state, self.regressions(state, self.spec.recipe)

    def regressions(self, state: object, recipe: Recipe) -> tuple[Training, Training]:
        usual, layout, origins = state.training, self.method_with(recipe).layout, self.days[self.ready]
        samples = (state.record, usual.sample), (self.record, Sample(origins, np.ones(len(origins))))
        own, later = (Training.of(layout, r, state.fitted, usual.scales, sample, usual.growth) for r, sample in samples)
        return own.at(JUDGED_TAU), later

    def refitted(self, training: Training, later: Training, kept: np.ndarray | None = None) -> float:
        """The loss of one quantile, which is fitted again with only these features."""
        kept = training.kept if kept is None else kept
        training = replace(training, regression=training.regression.with_features(kept), kept=kept)
        start = self.fitted["coefficients"][np.abs(self.method.quantiles - JUDGED_TAU).argmin(), kept]
        penalty = training.penalty(JUDGED_TAU, self.refit[0].settings)
        found = training.for_all_features(
            training.regression.approach(JUDGED_TAU, penalty, start, training.prior(JUDGED_TAU))
        )
        flows = later.scales.transform.inverse(later.last + later.regression.fitted(found) * later.size)
        return float(np.nanmean(check_loss(later.observed - flows.clip(min=0), JUDGED_TAU)))

    def features(self) -> dict[str, tuple[float]]:
        """Each block as a whole, and then each of its features."""
        pair = self.refit[1]
        names, usual = np.array(pair[0].layout.features), self.refitted(*pair)
        blocks = np.array([name.partition(":")[0] for name in names])
        masks = {f"all of {block}": blocks != block for block in blocks[1:]} | {
            name: names != name for name in names[1:]
        }
        return {name: (self.refitted(*pair, kept) / usual,) for name, kept in masks.items()}

    def constants(self) -> dict[str, tuple[float]]:
        (state, (training, later)), recipe = self.refit, self.spec.recipe
        usual, found = self.refitted(training, later), {}
        for name, changed in varied(recipe, (Block, Memory)):
            if ": ridge" in name:
                pair = replace(training, layout=self.method_with(changed).layout), later
            else:
                pair = self.regressions(state, changed)
            found[name] = (self.refitted(*pair) / usual,)
        usual = self.issued(recipe)[0]
        return found | {name: (self.issued(r)[0] / usual,) for name, r in varied(recipe, (Correction, Steering))}


def cells(figures: list[tuple[float, ...]], width: int) -> list[str]:
    if not figures:
        return [""] * width
    ratios, *rest = np.array(figures).T
    rises = 100 * np.log(ratios)
    loss = f"{rises.mean():+.2f} ± {rises.std() / max(len(rises) - 1, 1) ** 0.5:.2f}"
    return [loss, f"{100 * rest[0].mean():.1f}", f"{rest[1].max():.1f}"] if rest else [loss]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["corrections", "features", "constants"])
    parser.add_argument("--sample", type=Path, required=True)
    parser.add_argument("--rivers", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parser.get_default("parts")):
        parser.error(f"no part is called {min(unknown)!r}")
    found: dict = {part: defaultdict(lambda: defaultdict(list)) for part in arguments.parts}
    for place, ds in enumerate(rivers(arguments.sample, arguments.rivers, arguments.seed)):
        inputs = list(INPUTS)[place % len(INPUTS)]
        river = River(ds, INPUTS[inputs])
        for part, rows in found.items():
            for name, figures in getattr(river, part)().items():
                rows[name][inputs].append(figures)
    for part, rows in found.items():
        columns = ["", ", band's miss in points", ", top over record"] if part == "corrections" else [""]
        header = ["With" if part == "constants" else "Without", *(each + end for each in INPUTS for end in columns)]
        table(header, ([name, *(c for each in INPUTS for c in cells(rows[name][each], len(columns)))] for name in rows))


if __name__ == "__main__":
    with one_core():
        main()
