"""Our figures beside the printed ones, as a data frame and as Markdown."""

from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files

import numpy as np
import pandas as pd

from hydroqr._paper.measure import Measures
from hydroqr._paper.study import RIVALS, Cell, Experiment

HEADINGS = {
    "alpha": "α error",
    "beta": "β error",
    "rmspe": "RMSPE",
    "score": "Score",
    "cpd": "CPD",
    "coverage": "Coverage",
}
_TITLES = {
    "gamma": "The effect of γ (synthetic, n = 100)",
    "I": "DGP-I (synthetic)",
    "II": "DGP-II (synthetic)",
    "III": "DGP-III (synthetic)",
    "mary": "Mary River",
    "levels": "Mary River, RMSPE by τ",
}
_CONDITIONS = {"gamma": ["dgp", "gamma"], "III": ["n_days"], "mary": [], "levels": ["level"]}
_LABELS = {"dgp": "DGP", "gamma": "γ", "contamination": "Outliers", "n_days": "n", "level": "τ"}
_PRINTED_AS = {**{name: name for name in RIVALS}, **dict.fromkeys(["paper", "paper-fixed", "pflqr"], "pflqr")}


def printed_figures() -> dict[tuple[Cell, str, str], float]:
    """By cell, method and score. The cells of the γ table have no size, since the paper gives none."""
    with files("hydroqr._paper").joinpath("printed.csv").open(encoding="utf-8") as file:
        table = pd.read_csv(file, comment="#").fillna(Cell._field_defaults)
    long = table.melt([*Cell._fields, "method"]).dropna()
    return {(Cell(*cell), method, score): value for *cell, method, score, value in long.itertuples(index=False)}


def summarize(results: Mapping[Experiment, Measures]) -> pd.DataFrame:
    """A row for each cell, method and score, with the mean, its standard error and the printed figure."""
    pooled: dict[tuple[Cell, str, int, str], list[float]] = {}
    for trial, measures in results.items():
        for score, values in measures.items():
            pooled.setdefault((trial.cell, trial.variant, trial.refit_every, score), []).extend(values)
    printed = printed_figures()
    rows = []
    for (cell, variant, refit_every, score), values in pooled.items():
        known_as = cell._replace(n_days=0) if cell.table == "gamma" else cell
        figures = {
            "mean": np.mean(values),
            "standard_error": np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan,
            "count": len(values),
            "printed": printed.get((known_as, _PRINTED_AS.get(variant, ""), score), np.nan),
        }
        rows.append(cell._asdict() | {"method": variant, "refit_every": refit_every, "score": score} | figures)
    return pd.DataFrame(rows)


def markdown(summary: pd.DataFrame) -> str:
    blocks = [
        "Each entry is our mean ± its standard error, then the printed figure in brackets. † marks a row "
        "with fits that did not converge.",
        *_headlines(summary),
    ]
    for table, rows in summary.groupby("table", sort=False):
        blocks += [f"### {_TITLES[str(table)]}", _by_level(rows) if table == "levels" else _by_method(str(table), rows)]
    return "\n\n".join(blocks) + "\n"


def _headlines(summary: pd.DataFrame) -> Iterator[str]:
    ours = summary[summary["table"].isin(["I", "II", "III"]) & (summary["method"] == "pflqr")]
    rmspe = ours[ours["score"] == "rmspe"]
    if len(rmspe):
        excess = rmspe["mean"] - rmspe["printed"]
        within = (excess <= 2 * rmspe["standard_error"].fillna(0)).sum()
        yield (
            f"The default method's RMSPE is below the printed pflqr's in {(excess < 0).sum()} of {len(rmspe)} "
            f"simulation cells, and at most two standard errors above it in {within}."
        )


def _by_method(table: str, rows: pd.DataFrame) -> str:
    conditions = _CONDITIONS.get(table, ["contamination", "n_days"])
    scores = [score for score in HEADINGS if score in set(rows["score"])]
    count = "Refit every" if table == "mary" else "Runs"
    lines = [[*(_LABELS[name] for name in conditions), "Method", count, *(HEADINGS[score] for score in scores)]]
    earlier: list[str] = []
    for (*values, method), own in rows.groupby([*conditions, "method"], sort=False):
        shown = [_condition(name, value) for name, value in zip(conditions, values, strict=True)]
        size = f"{own['refit_every'].iloc[0]} d" if table == "mary" else str(_of(own, "rmspe")["count"].iloc[0])
        entries = [_entry(_of(own, score)) for score in scores]
        lines.append([*(shown if shown != earlier else [""] * len(shown)), _name(str(method), own), size, *entries])
        earlier = shown
    return _grid(lines)


def _by_level(rows: pd.DataFrame) -> str:
    levels = sorted(set(rows["level"]))
    lines = [["Method", "Refit every", *(f"{level:g}" for level in levels)]]
    for method, own in rows.groupby("method", sort=False):
        entries = [_entry(_of(own[own["level"] == level], "rmspe")) for level in levels]
        lines.append([_name(str(method), own), f"{own['refit_every'].iloc[0]} d", *entries])
    return _grid(lines)


def _of(rows: pd.DataFrame, score: str) -> pd.DataFrame:
    return rows[rows["score"] == score]


def _name(method: str, rows: pd.DataFrame) -> str:
    return method if (_of(rows, "converged")["mean"] == 1).all() else f"{method} †"


def _condition(name: str, value: object) -> str:
    return f"{value:.0%}" if name == "contamination" else str(value)


def _entry(rows: pd.DataFrame) -> str:
    if rows.empty:
        return ""
    mean, error, printed = rows[["mean", "standard_error", "printed"]].iloc[0]
    decimals = 3 if mean < 1 else 2 if mean < 10 else 1
    text = f"{mean:.{decimals}f}" + ("" if np.isnan(error) else f" ± {error:.{decimals}f}")
    return text if np.isnan(printed) else f"{text} ({printed:g})"


def _grid(lines: Sequence[Sequence[str]]) -> str:
    ruled = [lines[0], ["---"] * len(lines[0]), *lines[1:]]
    return "\n".join(f"| {' | '.join(line)} |" for line in ruled)
