import numpy as np
import pandas as pd
import pytest

import hydroqr


@pytest.fixture
def write(tmp_path):
    """Write text or lines to a file, and return its path."""

    def write(content, name="gauge.csv", encoding="utf-8"):
        text = content if isinstance(content, str) else "".join(f"{line}\n" for line in content)
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.fixture
def flow():
    """Three days of hourly values that all differ, over the end of a month, with a day above 12."""
    times = pd.date_range("2021-01-30", periods=72, freq="h")
    return pd.Series(np.round(900 + 7.25 * np.arange(72), 2), times)


@pytest.fixture
def values_of():
    """One gauge's steps that hold a value, as a Series. It does not go through `to_series`."""

    def values_of(curves, name=None, gauge=None):
        variable = curves[name or next(iter(curves.data_vars))]
        variable = variable.squeeze("gauge") if gauge is None else variable.sel(gauge=gauge)
        times = [day + pd.Timedelta(hours=hour) for day in curves.indexes["day"] for hour in curves["hour"].values]
        return pd.Series(variable.values.ravel(), pd.DatetimeIndex(times).round("s")).dropna()

    return values_of


@pytest.fixture
def holds(values_of):
    """Assert that curves, or the file that gives them, hold exactly these times and values."""

    def holds(curves, expected, name=None, gauge=None):
        curves = curves if hasattr(curves, "data_vars") else hydroqr.open_gauges(curves)
        found, expected = values_of(curves, name, gauge), expected.dropna()
        assert list(found.index) == list(expected.index)
        np.testing.assert_allclose(found.to_numpy(), expected.to_numpy(), rtol=1e-6)
        return curves

    return holds
