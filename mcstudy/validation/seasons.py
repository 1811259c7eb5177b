"""Which period a verdict speaks for, and whether the model's error follows the seasons."""

import calendar

import numpy as np
from scipy import special

from mcstudy.validation.answer import number
from mcstudy.validation.assumptions import dependence
from mcstudy.validation.observations import Observations

_MONTHS = 12
_YEAR = np.timedelta64(364, "D")  # 52 weeks, so that a year of weekly rows counts as one
_HARMONICS = 2  # a yearly and a half-yearly wave, so that a short season shows too
_SEASON_LEVEL = 0.01  # as for the other checks, so that sound data seldom hear of a season


def period(data: Observations, *, paired: bool) -> list[str]:
    """Sentences on the period of dated rows, if it is under a year or the errors follow a season.

    They also say so if the model errs to one side in every month of the year.
    """
    if data.dates is None or len(data.dates) < 2:
        return []
    dates = np.sort(data.dates)
    first, last = np.datetime_as_string(dates[[0, -1]], "D")
    span = first if first == last else f"{first} to {last}"
    months, places = np.unique(data.dates.astype("datetime64[M]").astype(int), return_inverse=True)
    of_year = months % _MONTHS
    whole = len(set(of_year)) == _MONTHS
    said = []
    step = np.median(np.diff(dates)) + np.timedelta64(1, "D")  # the last row lasts as long as the others
    if dates[-1] - dates[0] + step < _YEAR:
        said.append(f"This verdict covers only {span}, which is less than a year.")
    if not (paired and whole):
        return said
    for j in np.flatnonzero(~data.constant_differences()).tolist():
        means = np.bincount(places, data.differences()[:, j]) / np.bincount(places)
        typical = np.bincount(of_year, means) / np.bincount(of_year)
        if _follows_seasons(means, of_year):
            low, high = (
                f"{number(typical[month], 2)} in {calendar.month_name[month + 1]}"
                for month in (int(typical.argmin()), int(typical.argmax()))
            )
            said.append(
                f"The difference{data.of(j)} follows the seasons, from {low} to {high}, so this verdict is "
                f"about the average over {span}."
            )
        elif not said and len(months) < 2 * _MONTHS and dependence(data.differences()[:, j]):
            said.append(f"This verdict covers only {span}: too little to tell a season from a drift.")
        if (typical > 0).all() or (typical < 0).all():
            side = "low" if typical[0] > 0 else "high"
            said.append(f"The model{data.of(j)} is too {side} in all twelve months of the year.")
    return said


def _follows_seasons(means: np.ndarray, of_year: np.ndarray) -> bool:
    """Whether yearly waves explain the monthly means beyond chance, by the F test of a regression."""
    angles = 2 * np.pi / _MONTHS * np.outer(of_year, np.arange(1, _HARMONICS + 1))
    waves = np.column_stack([np.ones(len(means)), np.cos(angles), np.sin(angles)])
    if not np.ptp(means):
        return False
    z = (means - means.mean()) / np.ptp(means)
    unexplained = np.square(z - waves @ np.linalg.lstsq(waves, z, rcond=None)[0]).sum() / (z @ z)
    return bool(special.betainc((len(z) - waves.shape[1]) / 2, _HARMONICS, unexplained) < _SEASON_LEVEL)
