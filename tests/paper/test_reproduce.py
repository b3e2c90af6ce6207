import argparse
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydroqr
from hydroqr._cli.commands import reproduce
from hydroqr._core.scores import rmspe
from hydroqr._paper import runner
from hydroqr._paper.measure import measure
from hydroqr._paper.study import SETTINGS, TABLES, VARIANTS, Cell, Experiment, cells, trials
from hydroqr._paper.tables import markdown, printed_figures, summarize

SMALL = ["--tables", "III", "--methods", "fplsr", "--replications", "2"]


def run(folder, *words):
    parser = argparse.ArgumentParser()
    reproduce.add_arguments(parser)
    return reproduce.run(parser.parse_args(["-o", str(folder), "--workers", "1", *map(str, words)]))


def figures(folder):
    return pd.read_csv(folder / "figures.csv")


def test_printed_figures_are_found_under_their_cells():
    printed = printed_figures()
    assert printed[Cell("I", "I", n_days=50), "pflqr", "rmspe"] == 0.229
    assert printed[Cell("II", "II", 0.1, 250), "fpqr", "cpd"] == 0.038
    assert printed[Cell("gamma", "III", gamma=0.5), "pflqr", "alpha"] == 20.658
    assert printed[Cell("levels", level=0.8), "flqr", "rmspe"] == 51.859
    ours = {cell._replace(n_days=0) if cell.table == "gamma" else cell for cell in cells()}
    assert ours == {cell for cell, _, _ in printed}


def test_the_full_setting_is_the_papers_study():
    planned = pd.DataFrame(trials(SETTINGS["full"], TABLES, VARIANTS))
    counts = planned.groupby(["cell", "variant", "band"]).size()
    for cell, method, score in printed_figures():
        cell = cell._replace(n_days=100) if cell.table == "gamma" else cell
        variant = "paper" if method == "pflqr" else method
        assert counts[cell, variant, score in ("score", "cpd")] == (100 if cell.dgp else 1)
    assert set(planned["refit_every"]) == {0, 1}


def test_the_table_shows_mean_standard_error_count_and_printed_figure():
    cell = Cell("I", "I", 0.05, 50)
    results = {
        Experiment(cell, "pflqr", False, n): {"rmspe": [x], "converged": [n > 0]} for n, x in enumerate([4, 6, 8])
    }
    text = markdown(summarize(results))
    assert "| 5% | 50 | pflqr † | 3 | 6.00 ± 1.15 (4.747) |" in text
    assert "below the printed pflqr's in 0 of 1 simulation cells, and at most two standard errors above it in 1" in text


def test_a_trial_is_scored_on_clean_curves_against_the_noise_free_truth():
    measures = measure(Experiment(Cell("II", "II", 0.1, 50), "fplsr", False, 3), None)
    train = hydroqr.simulate("II", n_days=50, contamination=0.1, seed=[2, 50, 10, 3, 1])
    test = hydroqr.simulate("II", seed=[2, 50, 10, 3, 2])
    predicted = train.pflqr.fit("Y", "X", method="fplsr").pflqr.predict(test)["Y"].sel(quantile=0.5)
    assert measures["rmspe"] == pytest.approx([rmspe(test["Y_true"].values, predicted.values)])


def test_an_interrupted_run_resumes_to_the_same_tables(tmp_path, monkeypatch, capsys):
    assert run(tmp_path / "whole", *SMALL) == 0
    assert "DGP-III (synthetic)" in capsys.readouterr().out
    measured = []

    def interrupted_once(trial, mary):
        measured.append(trial)
        if len(measured) == 5:
            raise KeyboardInterrupt
        return measure(trial, mary)

    monkeypatch.setattr(runner, "measure", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "parts", *SMALL)
    saved = list((tmp_path / "parts" / "trials").iterdir())
    assert len(saved) == 4
    saved[0].write_text(json.dumps({"rmspe": [1.0]})[:-3])
    assert run(tmp_path / "parts", *SMALL) == 0
    assert len(measured) == 12 + 2
    pd.testing.assert_frame_equal(figures(tmp_path / "parts"), figures(tmp_path / "whole"))


def test_a_cluster_gives_the_same_figures(tmp_path):
    distributed = pytest.importorskip("distributed")
    planned = trials(SETTINGS["quick"], ["III"], ["fplsr"], 1)
    here = runner.run_trials(planned, tmp_path / "here", None)
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address="127.0.0.1:0"):
        assert runner.run_trials(planned, tmp_path / "there", None) == here


def test_the_river_is_scored_on_its_last_fifty_days_and_new_data_is_noticed(tmp_path):
    coords = {"day": pd.date_range("2009-01-01", periods=2189), "hour": np.arange(1, 25)}
    synthetic = xr.DataArray(np.full((2189, 24), 4.0), coords, name="flow")
    for last, expected in [(5.0, 20 / 50), (8.0, 50 / 50)]:
        synthetic[-1] = last
        synthetic.to_netcdf(tmp_path / "synthetic.nc")
        assert run(tmp_path, "--tables", "mary", "--methods", "persistence", "--mary", tmp_path / "synthetic.nc") == 0
        row = figures(tmp_path).set_index("score").loc["rmspe"]
        assert (row["mean"], row["count"]) == (pytest.approx(expected), 50)
    synthetic[:100].to_netcdf(tmp_path / "short.nc")
    with pytest.raises(ValueError, match="not the paper's Mary River"):
        run(tmp_path, "--tables", "mary", "--mary", tmp_path / "short.nc")


def test_without_the_river_the_simulations_still_run(tmp_path, monkeypatch):
    def offline(name):
        raise OSError("Could not download it.")

    monkeypatch.setattr(reproduce, "open_sample", offline)
    with pytest.warns(UserWarning, match="--mary FILE"):
        assert run(tmp_path, "--tables", "III", "mary", "--methods", "fplsr", "--replications", 1) == 3
    assert set(figures(tmp_path)["table"]) == {"III"}


@pytest.mark.parametrize(
    ("words", "message"), [(["--replications", 0], "1 or more"), (["--tables", "I", "--methods", "paper"], "runs none")]
)
def test_bad_options(tmp_path, words, message):
    with pytest.raises(ValueError, match=message):
        run(tmp_path, *words)
