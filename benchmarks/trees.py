"""The rival: LightGBM quantile trees on the log change from the last hour, one model for each level."""

import lightgbm
import numpy as np
import pandas as pd

WEEK = 7


def forecast_with_trees(
    flow: np.ndarray,
    dates: pd.DatetimeIndex,
    train: np.ndarray,
    test: np.ndarray,
    quantiles: list[float],
    rain: np.ndarray | None = None,
) -> np.ndarray:
    """(quantile, test day, hour) from (day, hour) curves. Every day given must have a complete week before it."""
    offset = 0.01 * np.nanmean(flow[train]) - min(np.nanmin(flow), 0)
    logs = np.log(flow + offset)
    hours = flow.shape[1]

    def table(days: np.ndarray) -> np.ndarray:
        last = logs[days - 1, -1:]
        season = 2 * np.pi * dates.dayofyear.to_numpy()[days] / 365.25
        daily = [last, logs[days - 1] - last, np.sin(season), np.cos(season), dates.dayofweek.to_numpy()[days]]
        daily += [logs[days - back].mean(axis=1, keepdims=True) - last for back in range(1, WEEK + 1)]
        daily += [] if rain is None else [rain[days - 1], rain[days - 1].sum(axis=1)]
        hourly = [np.tile(np.arange(hours), len(days)), (logs[days - 1] - last).ravel()]
        return np.column_stack([np.repeat(np.column_stack(daily), hours, axis=0), *hourly])

    change = (logs[train] - logs[train - 1, -1:]).ravel()
    data, unseen = lightgbm.Dataset(table(train), change), table(test)
    settings = {"objective": "quantile", "num_leaves": 15, "num_threads": 1, "verbose": -1, "seed": 0}
    changes = [lightgbm.train(settings | {"alpha": level}, data, 200).predict(unseen) for level in quantiles]
    return np.exp(np.sort(changes, axis=0).reshape(len(quantiles), -1, hours) + logs[test - 1, -1:]) - offset
