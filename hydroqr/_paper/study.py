"""Which fits make up the paper's tables, and how many of each a setting runs."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

TABLES = ("gamma", "I", "II", "III", "mary", "levels")
RIVALS = ("pffr", "fpcr", "fplsr", "flqr", "fpqr")
VARIANTS: dict[str, dict[str, Any]] = {
    **{name: {"method": name} for name in RIVALS},
    # About the defaults of R's refund, with which the paper's pffr was fitted.
    "pffr": {"method": "pffr", "n_basis": (15, 5, 5)},
    "paper": {"method": "paper"},
    # The smallest pair of the published grid, at a 25th of its cost.
    "paper-fixed": {"method": "paper", "penalty": (0.001, 0.001)},
    "pflqr": {},
    "pflqr-trim": {"trim": 0.2},
    "forecaster": {"x": None},
    "persistence": {"x": None, "method": "persistence"},
}
"""The options of ``fit`` behind each row of a table."""

MARY_DAYS = 2189
MARY_TEST_DAYS = 50
_SIZES = (50, 100, 250)
_GAMMAS = (0.005, 0.01, 0.05, 0.1, 0.25, 0.5)
_LEVELS = (0.2, 0.3, 0.4, 0.6, 0.7, 0.8)
# The paper does not say which size its γ table has.
_GAMMA_DAYS = 100


class Cell(NamedTuple):
    """One set of conditions in a table."""

    table: str
    dgp: str = ""
    """Empty for the Mary River."""
    contamination: float = 0.0
    n_days: int = 0
    gamma: float = 0.0
    """0 leaves each method its own."""
    level: float = 0.5


class Experiment(NamedTuple):
    """One replication of a simulation, or one backtest of the Mary River."""

    cell: Cell
    variant: str
    band: bool
    """Whether it fits the 95% band, and not the cell's level: the paper fits them apart."""
    replication: int = 0
    refit_every: int = 0


@dataclass(frozen=True)
class StudySetting:
    """Numbers of replications."""

    default: int
    """Also of trimming in DGP-I."""
    rivals: int
    """Also of trimming elsewhere, and of the default method in the γ table."""
    published: int
    daily_refits: bool
    published_grid: int = 0
    published_checks: int = 0
    """Of ``paper-fixed`` in the first cell of DGP-I."""
    complete: bool = False
    """Whether the published algorithm runs everywhere. One fit of it costs as much as 30 of the default method."""

    def replications(self, cell: Cell, variant: str, band: bool) -> int:
        if variant.startswith("paper"):
            return self._published(cell, variant, band)
        headline = cell.table == "I" if variant == "pflqr-trim" else variant == "pflqr" and cell.table != "gamma"
        return self.default if headline else self.rivals

    def refit_every(self, variant: str) -> int:
        daily = self.complete if variant.startswith("paper") else self.daily_refits
        return 1 if daily else MARY_TEST_DAYS

    def _published(self, cell: Cell, variant: str, band: bool) -> int:
        if self.complete:
            return self.published if variant == "paper" else 0
        first = cell == Cell("I", "I", n_days=_SIZES[0])
        if variant == "paper":
            return self.published_grid if (first or cell.table == "mary") and not band else 0
        if cell.dgp and (band or (cell.table != "gamma" and cell.n_days != _SIZES[0])):
            return 0
        return max(self.published, self.published_checks if first else 0)


SETTINGS = {
    "quick": StudySetting(default=5, rivals=2, published=1, published_checks=3, daily_refits=False),
    "medium": StudySetting(default=20, rivals=4, published=2, published_checks=10, published_grid=1, daily_refits=True),
    "full": StudySetting(default=100, rivals=100, published=100, daily_refits=True, complete=True),
}


def trials(
    setting: StudySetting, tables: Collection[str], variants: Collection[str], replications: int | None = None
) -> list[Experiment]:
    """In the order of the tables. ``replications`` replaces the setting's number wherever that is not 0."""
    found = []
    for cell in cells():
        if cell.table not in tables:
            continue
        bands = [False] if cell.table in ("gamma", "levels") else [False, True]
        for variant, band in product(_variants_of(cell), bands):
            count = setting.replications(cell, variant, band) if variant in variants else 0
            if count and cell.dgp:
                found += [Experiment(cell, variant, band, number) for number in range(replications or count)]
            elif count:
                found.append(Experiment(cell, variant, band, refit_every=setting.refit_every(variant)))
    return found


def cells() -> Iterator[Cell]:
    for dgp, gamma in product(("I", "II", "III"), _GAMMAS):
        yield Cell("gamma", dgp, n_days=_GAMMA_DAYS, gamma=gamma)
    for dgp, shares in {"I": (0.0, 0.05, 0.1), "II": (0.0, 0.05, 0.1), "III": (0.0,)}.items():
        for share, n_days in product(shares, _SIZES):
            yield Cell(dgp, dgp, share, n_days)
    yield Cell("mary")
    for level in _LEVELS:
        yield Cell("levels", level=level)


def _variants_of(cell: Cell) -> list[str]:
    ours = ["paper", "paper-fixed", "pflqr"]
    if cell.table == "gamma":
        return ours
    if cell.table == "levels":
        return ["flqr", "fpqr", *ours]
    if cell.table == "mary":
        return [*RIVALS, *ours, "forecaster", "persistence"]
    return [*RIVALS, *ours, *(["pflqr-trim"] if cell.contamination else [])]
