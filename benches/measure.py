"""Timing, peak memory, and the rows of the results table."""

import gc
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import weakiv

Work = Callable[[], Any]


class Row(NamedTuple):
    workload: str
    against: str
    """Empty for a figure that stands alone, whose `theirs` is one."""
    ours: float
    theirs: float
    target: float | None
    ahead: bool = True
    """Whether the target is a least speed-up, and not a most ratio of ours to theirs."""
    unit: str = "s"

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours if self.ahead else self.ours / self.theirs

    @property
    def met(self) -> bool:
        if self.target is None:
            return True
        return self.ratio >= self.target if self.ahead else self.ratio <= self.target


def both_tests(fit: weakiv.Fit) -> dict[str, float]:
    """The timed work after a fit, under the baselines' names."""
    out = {"f_effective": fit.f_effective, "f_robust": fit.f_robust}
    for name in ("2sls", "gmmf"):
        out[f"cv_{name}"] = fit.test(name).critical_value
    return out


def ours(formula: str, data: Any, **options: Any) -> Work:
    return lambda: both_tests(weakiv.fit(formula, data, **options))


def race(*contenders: Work, rounds: int = 5, budget: float = 10.0) -> list[float]:
    """Each contender's best time after a warm-up. They take turns, so noise falls on all alike."""
    best = [float("inf")] * len(contenders)
    spent = [0.0] * len(contenders)
    for lap in range(rounds + 1):
        for i, work in enumerate(contenders):
            if lap > 1 and spent[i] > budget:
                continue
            gc.collect()
            # OpenBLAS threads spin for a while after a call, and would take a core from the next.
            time.sleep(0.15)
            # The pause leaves the processor cold, so quick work runs twice.
            for _ in range(2 if best[i] < 0.5 else 1):
                start = time.perf_counter()
                work()
                seconds = time.perf_counter() - start
                spent[i] += seconds
                best[i] = min(best[i], seconds) if lap else best[i]
    return best


def repeated(work: Work, times: int) -> Work:
    return lambda: [work() for _ in range(times)]


def memory(field: str) -> float:
    """A line of Linux's process status, in GB."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024e-9


def peak(work: Work) -> tuple[float, float]:
    """The resident memory before `work`, and its peak during it."""
    import ctypes

    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = memory("VmRSS")
    work()
    return before, memory("VmHWM")
