"""Flood frequency: the height that a river passes once in so many years."""

import re

import numpy as np

from hydroqr._core.types import Floats

FEWEST_YEARS = 5
FURTHEST_EXTRAPOLATION = 5
"""A return period may be up to this many times the years of record."""
_YEAR = 365.2425
_FULL_ENOUGH = 0.8
_FEWEST_DAYS = 150
_RETURN_PERIOD = re.compile(r"(?:1[\s-]in[\s-])?(\d+(?:\.\d+)?)[\s-]*(?:y|yrs?|years?)(?:\s+flood)?", re.IGNORECASE)


def return_period(text: object) -> float | None:
    """The years of "10-year", "10 years" or "1 in 10 yr", and None for anything that is no return period."""
    if not isinstance(text, str) or not (match := _RETURN_PERIOD.fullmatch(text.strip())):
        return None
    if (years := float(match[1])) <= 1:
        raise ValueError(f"{text!r} is passed in every year. A return period of annual maxima is over 1, as '2-year'.")
    return years


def annual_maxima(peaks: Floats) -> Floats:
    """The highest value of each year that is nearly whole, from an unbroken series of daily peaks.

    Years begin in the river's lowest month, so that no flood season is cut in two. A year is measured against the
    fullest one, since some gauges close every winter.
    """
    days = np.flatnonzero(~np.isnan(peaks))
    if not len(days):
        return np.empty(0)
    months = (days % _YEAR * 12 / _YEAR).astype(int)
    lowest = min(np.unique(months), key=lambda month: peaks[days[months == month]].mean())
    years = ((days - (lowest + 0.5) * _YEAR / 12) // _YEAR).astype(int)
    _, starts, counts = np.unique(years, return_index=True, return_counts=True)
    return np.maximum.reduceat(peaks[days], starts)[counts >= max(_FULL_ENOUGH * counts.max(), _FEWEST_DAYS)]


def return_level(maxima: Floats, years: float) -> float:
    """The height that an annual maximum passes with a chance of ``1 / years``; NaN where the record is too short.

    It is that of a Gumbel distribution with the first two L-moments of the maxima.
    Hosking (1990), L-moments, Journal of the Royal Statistical Society B 52.
    """
    count = len(maxima)
    if count < years_needed(years):
        return np.nan
    scale = np.sort(maxima) @ (2 * np.arange(count) - count + 1) / (count * (count - 1)) / np.log(2)
    return float(maxima.mean() - scale * (np.euler_gamma + np.log(-np.log1p(-1 / years))))


def years_needed(years: float) -> int:
    return max(FEWEST_YEARS, int(np.ceil(years / FURTHEST_EXTRAPOLATION)))
