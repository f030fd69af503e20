"""Conley's covariance, against R's fixest. Both have two threads."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from measure import Row, Work, peak, race
from panels import has_fixest, panel, run_in_r

import weakiv

FORMULA = "y ~ c0 + c1 + c2 | x ~ z"
# It is timed to one covariance, that of the second stage. Its Earth is a little larger than ours.
FIXEST = """
library(fixest); setFixest_nthreads(2); setFixest_notes(FALSE)
a <- commandArgs(TRUE); data <- as.data.frame(nanoparquet::read_parquet(a[1])); best <- Inf
for (turn in 1:3) {
  start <- Sys.time()
  fit <- feols(as.formula(a[2]), data, vcov = "iid")
  v <- vcov_conley(fit, lat = "lat", lon = "lon", cutoff = as.numeric(a[3]) * 6376 / 6371,
                   distance = "spherical", vcov_fix = FALSE)
  best <- min(best, as.numeric(Sys.time() - start, units = "secs"))
  if (best > 5) break
}
cat(best, format(sqrt(v["fit_x", "fit_x"]), digits = 12))
"""


def places(n: int) -> pd.DataFrame:
    """Spread evenly over a map of the size of the United States."""
    rng = np.random.default_rng(2)
    return panel(n).assign(lat=rng.uniform(25, 49, n), lon=rng.uniform(-125, -67, n))


def fit(data: pd.DataFrame, km: float) -> weakiv.Fit:
    return weakiv.fit(FORMULA, data, conley={"lat": "lat", "lon": "lon", "km": km})


def report(data: pd.DataFrame, km: float) -> Work:
    return lambda: str(fit(data, km))


def conley() -> Iterator[Row]:
    report(places(1000), 100)()
    data, extra = places(4 * 10**6), []
    for rows in (10**6, 4 * 10**6):
        before, top = peak(report(data.iloc[:rows], 25))
        extra.append(top - before)
    yield Row("Conley, 4e6 points: extra memory", "1e6 points", *extra[::-1], 4.4, False, "GB")
    data = places(10**5)
    for km in (25, 100, 500) if has_fixest() else ():
        theirs, se = run_in_r(FIXEST, data, FORMULA, str(km))
        np.testing.assert_allclose(fit(data, km).estimates["2sls"].se, se, rtol=1e-4)
        yield Row(f"Conley, 1e5 points, {km} km", "fixest", *race(report(data, km)), theirs, 2)
