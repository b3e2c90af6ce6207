"""``hydroqr demo``."""

import argparse
import time
from functools import partial
from pathlib import Path

from hydroqr._cli import summary
from hydroqr._cli.console import Exit
from hydroqr._core.messages import counted
from hydroqr._engine.warning.outlook import outlook_of
from hydroqr._io.catalog.synthetic import synthetic_basin
from hydroqr._service import result_files
from hydroqr._service.destination import Destination

FORECAST, CHART = Path("synthetic_forecast.nc"), Path("synthetic_forecast.png")
# Small, so that a first run is quick on a slow machine.
DAYS, QUANTILES = 180, (0.025, 0.25, 0.5, 0.75, 0.975)


def run(args: argparse.Namespace) -> int:
    import matplotlib.pyplot as plt

    started = time.perf_counter()
    # There may be no screen.
    plt.switch_backend("agg")
    with Destination(FORECAST, [result_files.NETCDF]) as netcdf, Destination(CHART, [".png"]) as chart:
        ds = synthetic_basin(n_days=DAYS)
        # A forecast issued in a flood has more to show than one in a dry spell.
        peaks = ds["discharge"].isel(gauge=0, day=slice(-60, None)).max("hour")
        ds = ds.sel(day=slice(None, peaks.idxmax("day")))
        size = f"{counted(ds.sizes['gauge'], 'gauge')} and {ds.sizes['day']:,} days"
        print(f"Fitting a synthetic basin (simulated, not measured): {size} of hourly discharge.", flush=True)
        forecast = ds.pflqr.fit("discharge", quantiles=QUANTILES).pflqr.forecast(ds)
        netcdf.write(partial(result_files.write, forecast))
        figure = forecast.pflqr.plot(ds)
        chart.write(partial(figure.savefig, dpi=120))
        plt.close(figure)

    print(f"The next 24 hours, in {forecast['discharge'].attrs['units']}:")
    summary.print_peaks(outlook_of(forecast, None, None), forecast["quantile"].values)
    print(f"Wrote {FORECAST} and {CHART} in {time.perf_counter() - started:.1f} s.")
    print("For a river of your own: hydroqr forecast FILE")
    return Exit.SUCCESS
