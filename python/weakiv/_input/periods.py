"""The period of each value of a time column. Lags count periods, so the spacing must be clear."""

from typing import Any

import numpy as np

from .._core import InputError
from .._support.types import Integers
from .columns import MISSING, Labels

_MONTHS = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}


def _ambiguous(name: str, cause: str) -> InputError:
    return InputError(
        f"The spacing of the time column '{name}' is ambiguous: {cause}. Pass integers that rise "
        "by one each period, or pandas periods, as from .dt.to_period('Q')."
    )


def _step(name: str, values: Integers) -> int:
    """The common step, which some pair of neighbours must show."""
    gaps = np.diff(values)
    if gaps.min() != np.gcd.reduce(gaps) or gaps.min() == 0:
        raise _ambiguous(name, "its gaps are not multiples of one step")
    return int(gaps.min())


def _from_numbers(name: str, values: Any) -> tuple[Integers, str | None]:
    if (values != np.round(values)).any():
        for per_year in (2, 4, 12):
            ticks = np.round(values * per_year)
            if np.abs(values * per_year - ticks).max() < 0.01 and np.diff(ticks).min() == 1:
                return ticks.astype(np.int64), f"1/{per_year} of a unit"
        gaps = np.diff(values)
        if np.ptp(gaps) > 1e-6 * gaps.min():
            raise _ambiguous(
                name, f"it holds unevenly spaced fractions, as yyyy.q does: {values[1]:g}"
            )
        return np.arange(len(values)), f"{gaps.min():g}"
    if np.abs(values).max() >= 2**62:
        raise _ambiguous(name, "its values are too large to be periods")
    values = values.astype(np.int64)
    if (step := _step(name, values)) > 1:
        raise _ambiguous(name, f"its values are {step} apart, which may be one period or {step}")
    for base, last, code in ((10, 4, "yyyyq"), (100, 12, "yyyymm"), (10_000, 1231, "yyyymmdd")):
        years, within = np.divmod(values, base)
        if 1500 < years[0] < years[-1] < 2500 and ((within >= 1) & (within <= last)).all():
            raise _ambiguous(name, f"values such as {values[0]} look like {code} codes")
    return values, None


def _from_dates(name: str, dates: Any) -> tuple[Integers, str]:
    local = dates.tz_localize(None)
    months = (local.year * 12 + local.month).to_numpy(np.int64)
    days = local.to_numpy().astype("datetime64[D]").astype(np.int64)
    if np.diff(months).min() > 0 and np.diff(days).min() >= 25 and (np.diff(days) != 28).any():
        if (step := _step(name, months)) not in _MONTHS:
            raise _ambiguous(name, f"its dates are {step} months apart")
        return months // step, f"a {_MONTHS[step]}"
    week, weekday = np.divmod(local.day_of_year.to_numpy(np.int64) - 1, 7)
    weeks = 52 * local.year.to_numpy(np.int64) + week
    if not weekday.any() and week.max() < 52 and np.diff(weeks).min() == 1:
        return weeks, "a week, of which Stata counts 52 a year"
    if np.diff(days).min() > 0:
        if (step := _step(name, days)) not in (1, 7):
            raise _ambiguous(name, f"its dates are {step} days apart")
        weekend = local.day_of_week >= 5
        if step == 1 and not weekend.any() and np.diff(days).max() > 1:
            raise _ambiguous(name, "it has no weekends, which may or may not be gaps")
        return days // step, "a day" if step == 1 else "a week"
    step = _step(name, dates.asi8)
    return dates.asi8 // step, str(
        np.timedelta64(step, dates.unit).astype("timedelta64[us]").item()
    )


def periods(name: str, labels: Labels) -> tuple[Labels, Integers, list[str]]:
    """The labels in time order, each one's period, and notes on the spacing."""
    import pandas as pd

    present = labels.codes != MISSING
    used = np.flatnonzero(np.bincount(labels.codes[present], minlength=len(labels.levels)))
    levels = labels.levels[used]
    if levels.dtype == object:
        levels = levels.infer_objects()
    if levels.dtype.kind == "M" or levels.inferred_type in ("date", "datetime"):
        levels = pd.DatetimeIndex(pd.to_datetime(list(levels)))
    elif levels.dtype.kind not in "iuf" and not isinstance(levels, pd.PeriodIndex) and len(levels):
        raise _ambiguous(name, f"it holds labels such as {levels[0]!r}, not numbers or dates")
    order = levels.argsort()
    levels, rank = levels[order], np.full(len(labels.levels) + 1, MISSING)
    rank[used[order]] = np.arange(len(levels))

    unit: str | None = None
    if len(levels) < 2:
        clock = np.arange(len(levels))
    elif isinstance(levels, pd.PeriodIndex):
        clock = levels.asi8 // levels.freq.n
        if np.diff(clock).min() > 1:
            raise _ambiguous(name, f"no two of its periods ({levels.freqstr}) are neighbours")
    elif isinstance(levels, pd.DatetimeIndex):
        clock, unit = _from_dates(name, levels)
    else:
        clock, unit = _from_numbers(
            name, levels.to_numpy(float if levels.dtype.kind == "f" else np.int64)
        )
    codes = rank[np.minimum(labels.codes, len(labels.levels))]
    notes = [f"One period of '{name}' is taken to be {unit}."] if unit else []
    if (gaps := np.diff(clock)[np.diff(clock) > 1]).size:
        notes.append(
            f"'{name}' skips periods in {len(gaps):,} of its steps, by up to {gaps.max() - 1:,}. "
            "Lags count the skipped periods."
        )
    return Labels(codes, levels), clock, notes
