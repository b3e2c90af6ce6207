"""Find the forecasts of rain, temperature and flow of a run: among the variables, or in other files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from hydroqr._core.messages import listing, warn
from hydroqr._engine.inputs.archives import is_archive
from hydroqr._engine.inputs.kinds import TEMPERATURE, kind_in
from hydroqr._engine.models.weather_inputs import WeatherInputs, weather_inputs
from hydroqr._io import files
from hydroqr._io.archives.archive import ARCHIVE_DIMS
from hydroqr._io.curves.assembly import assemble
from hydroqr._io.formats.datasets import read_dataset
from hydroqr._io.opening import open_gauges
from hydroqr._io.options import ReadOptions
from hydroqr._io.quantities import DISCHARGE, RAIN, STAGE
from hydroqr._io.time.clocks import find_zone
from hydroqr._service.records import as_bad_input, loaded_if_small

FORECAST_OPTIONS = ("rain_forecast", "temperature_forecast", "simulation_forecast")
_SHARED_READ_OPTIONS = ("timezone", "missing", "repeats", "leads", "date_order", "decimal", "encoding")
"""The other options of `open_gauges` name the columns, units or grid of the readings."""
_KINDS = {
    "rain_forecast": (RAIN,),
    "temperature_forecast": (TEMPERATURE,),
    "simulation_forecast": (DISCHARGE, STAGE),
}


class WithForecasts(NamedTuple):
    ds: xr.Dataset
    names: dict[str, str]
    """The variable that holds each of the `FORECAST_OPTIONS` in use."""


def forecast_paths(given: Mapping[str, Sequence[str]]) -> list[Path]:
    """Every file that may be read. Whether a word names a variable is not known until the data is open."""
    return [path for words in given.values() for word in words for path in _matches(word)]


def with_forecasts(
    ds: xr.Dataset, given: Mapping[str, Sequence[str]], read_options: Mapping[str, Any], model: xr.Dataset | None = None
) -> WithForecasts:
    """The data with each forecast among its variables, under the name that a model knows it by.

    ``given`` holds, for each of the `FORECAST_OPTIONS` in use, a variable's name or the files of its issues.
    """
    variables = {option: words[0] for option, words in given.items() if len(words) == 1 and words[0] in ds.data_vars}
    names = {option: variables.get(option, option) for option in given}
    if model is not None:
        names = _names_for(weather_inputs(model), given, variables, ds)
        given = {option: words if option in variables else _arrived(words, option) for option, words in given.items()}
    ds = ds.assign({names[option]: ds[name] for option, name in variables.items()})
    archives = {
        names[option]: _archive_in(words, option, ds, read_options)
        for option, words in given.items()
        if words and option not in variables
    }
    return WithForecasts(join_archives(ds, archives) if archives else ds, names)


def _names_for(
    inputs: WeatherInputs, given: Mapping[str, Sequence[str]], variables: Mapping[str, str], ds: xr.Dataset
) -> dict[str, str]:
    names = {option: name for option in FORECAST_OPTIONS if (name := getattr(inputs, option))}
    for option in given:
        what, remedy = option.replace("_", " "), f"Fit it again with {option}=; a single issue will do."
        if option not in names:
            raise ValueError(f"The model was fitted without a {what}, so it cannot use one. {remedy}")
        if names[option] in inputs.observed and variables.get(option) != names[option]:
            raise ValueError(f"The model reads its {what} from the later hours of {names[option]!r} itself. {remedy}")
    for option, name in names.items():
        if option not in given and name not in ds.data_vars:
            warn(f"The model reads {name!r}, which the data lacks. Give today's run with {option}=.")
    return names


def _arrived(words: Sequence[str], option: str) -> list[str]:
    """A run that has not come costs a saved model accuracy, and not its forecast."""
    if lacking := [word for word in words if not _matches(word)]:
        warn(f"{option}= names {listing(lacking)}, which is neither a file nor one of the variables. It is left out.")
    return [word for word in words if word not in lacking]


def _matches(word: str) -> list[Path]:
    try:
        return files.expand(word)
    except FileNotFoundError:
        return []


def _archive_in(words: Sequence[str], option: str, ds: xr.Dataset, read_options: Mapping[str, Any]) -> xr.DataArray:
    if lacking := [word for word in words if not _matches(word)]:
        raise ValueError(
            f"{option}= names {lacking[0]!r}, which is neither a file nor one of the variables "
            f"{listing(ds.data_vars, 20)}."
        )
    with as_bad_input():
        shared = {name: value for name, value in read_options.items() if name in _SHARED_READ_OPTIONS}
        opened = open_gauges(words, chunks={}, **shared)
    where = f"{option}={words[0]}{' ...' * (len(words) > 1)}"
    otherwise = f"list the files with the readings, and give {option}= the name of the variable"
    archives = {str(name): kind_in(values) for name, values in opened.data_vars.items() if is_archive(values)}
    if not archives:
        raise ValueError(
            f"{where} holds no forecasts with a time of issue. If it is one run with a reference time, pass "
            f"leads='start'; if it is a plain series, {otherwise}."
        )
    fitting = [name for name, kind in archives.items() if kind in _KINDS[option]]
    fitting = fitting or [name for name, kind in archives.items() if kind is None]
    if len(fitting) != 1:
        raise ValueError(
            f"{where} holds {listing(archives)}, and not one plain {option.replace('_', ' ')}. To choose, {otherwise}."
        )
    return opened[fitting[0]].assign_attrs(source=where)


def join_archives(ds: xr.Dataset, archives: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """All archives of a Dataset share their issues and leads, and follow the gauges and clock of its readings."""
    ds = ds.drop_vars(list(archives), errors="ignore")
    if not any(map(is_archive, ds.data_vars.values())):
        ds = ds.drop_dims(ARCHIVE_DIMS, errors="ignore")
    sources = {"the readings": ds[[name for name, values in ds.data_vars.items() if {"hour", "lead"} & {*values.dims}]]}
    for name, values in archives.items():
        clock, source = values["issue_time"].attrs["clock"], values.attrs.get("source", "the forecasts")
        sources[f"{source} ({name})"] = values.to_dataset(name=name).assign_attrs(clock=clock)
    options = ReadOptions(chunks={}, clock=find_zone(ds.attrs.get("clock", "")))
    with as_bad_input():
        joined = assemble([read_dataset(each, source, "gauge", options) for source, each in sources.items()], options)
    found = {name: values.variable for name, values in joined.data_vars.items() if is_archive(values)}
    labels = {dim: joined[dim].variable for dim in ARCHIVE_DIMS if dim in joined.dims}
    return loaded_if_small(ds.drop_dims(ARCHIVE_DIMS, errors="ignore").assign_coords(labels).assign(found))
