"""Input past a limit gets a quick refusal, and never an abort."""

import contextlib
import subprocess
import sys
import threading

import numpy as np
import pytest

import weakiv
from weakiv._support.memory import container_limit

SCRIPT = """
import resource, numpy as np, pandas as pd, weakiv
resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
normal = np.random.default_rng(0).normal
names = [f"c{{i}}" for i in range(10_000)]
wide = pd.DataFrame(normal(size=(50, 10_003)), columns=["y", "x", "z", *names])
try:
    {}
except weakiv.InputError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It needs Linux's resource limits")
@pytest.mark.parametrize(
    ("code", "message"),
    [
        (
            "weakiv.fit_arrays(*normal(size=(2, 500)), normal(size=(500, 19)))"
            ".test(method='monte-carlo', draws=10**8)",
            "Use fewer draws",
        ),
        ("weakiv.fit_arrays(wide.y, wide.x, normal(size=(50, 15_001)))", "GB are available"),
        ("weakiv.fit_arrays(*normal(size=(2, 50)), normal(size=(50, 4000)))", "too few"),
        ("weakiv.fit(f'y ~ {\"+\".join(names)} | x ~ z', wide)", "10,001 instruments and controls"),
        ("weakiv.fit(f'y ~ {\"*\".join(names[:40])} | x ~ z', wide)", "more than 20,000 terms"),
        ("weakiv.fit(f'y ~ ({\"+\".join(names[:90])})**4 | x ~ z', wide)", "more than 20,000"),
        ("weakiv.fit(f'y ~ I({\"+\".join(names[:900])}) | x ~ z', wide)", "too long"),
        (
            "weakiv.fit('y ~ C(j) | x ~ z', {'j': np.arange(30_000) % 9000, "
            "**dict(zip('yxz', normal(size=(3, 30_000))))})",
            "GB are available",
        ),
        (
            "weakiv.fit_groups([9] * 20_000, normal(size=(20_000, 2)), [np.eye(2)] * 20_000)",
            "intercept=False",
        ),
        ("weakiv.simulate(weakiv.GroupedDesign([1], [np.eye(2)]), 9, 10**8)", "fewer replications"),
    ],
)
def test_refusals(code, message):
    assert message in subprocess.check_output(
        [sys.executable, "-c", SCRIPT.format(code)], text=True
    )


# After a first fit, the process may map 300 MB more, and run for ten seconds more.
CAPPED = """
import resource, signal, numpy as np, pandas as pd, weakiv
rng = np.random.default_rng(0)
def frame(n, **columns):
    names = ["y", *(f"{{letter}}{{j}}" for letter in "xz" for j in range(22))]
    return pd.DataFrame(rng.normal(size=(n, 45)), columns=names).assign(**columns)
def several(count):
    x, z = (" + ".join(v + str(j) for j in range(count + 2 * (v == "z"))) for v in "xz")
    return f"{{x}} ~ {{z}}"
weakiv.fit("y ~ 1 | x0 ~ C(j)", frame(50_000, j=np.arange(50_000) % 20))
{}
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 300 * 10**6,) * 2)
signal.setitimer(signal.ITIMER_PROF, 10)
try:
    print({})
except weakiv.InputError as error:
    print(error)
"""
UNDER_A_CAP = {
    "many covariates": (
        "i = np.arange(100_000); names = [f'c{j}' for j in range(300)]\n"
        "d = frame(len(i), j=i % 20, cell=rng.permutation(i) // 2, x0=1.0 * (i % 3 > 0))\n"
        "d = d.join(pd.DataFrame(rng.normal(size=(len(i), 300)), columns=names))",
        "weakiv.fit_judges('y ~ 1 | cell | x0 ~ C(j)', d, covariates=names)",
        "GB of memory",
    ),
    "long lags": (
        "d = frame(10_000)",
        "weakiv.fit('y ~ 1 | ' + several(20), d, lags=3000)",
        "GB of memory",
    ),
    "many dummies that fit": (
        "d = frame(6000, g=np.arange(6000) % 500)",
        "weakiv.fit('y ~ C(g) | ' + several(10), d).k",
        "12",
    ),
    "weights and small cells": (
        "i = np.arange(60_000); w = rng.lognormal(0, 2, len(i))\n"
        "d = frame(len(i), cell=i // 2, g=rng.integers(0, 10, len(i)), w=w)",
        "weakiv.fit('y ~ 1 | cell | x0 ~ z0', d, cluster='g', weights='w')"
        ".test(method='jackknife')",
        "jackknife",
    ),
    "a chain of singletons": (
        "i = np.arange(100_000); own = i < 2000\n"
        "j, cell = np.where(own, [i % 20, i % 51], [i // 2, (i + 1) // 2])\n"
        "d = frame(len(i), j=j, cell=cell, g=i % 503)",
        "weakiv.fit_judges('y ~ 1 | cell | x0 ~ C(j)', d, cluster='g').notes",
        "98,000 singleton rows",
    ),
    "thousands of terms": (
        "d = frame(200); terms = ' + '.join(f'z{j}' for j in range(1, 13))",
        "weakiv.fit(f'y ~ ({terms})**6 | x0 ~ z0', d)",
        "2,510 instruments and controls",
    ),
}


@pytest.mark.skipif(sys.platform != "linux", reason="It needs Linux's resource limits")
@pytest.mark.parametrize("name", UNDER_A_CAP)
def test_under_a_cap_on_memory_and_work(name):
    setup, call, expected = UNDER_A_CAP[name]
    script = CAPPED.format(setup, call)
    assert expected in subprocess.check_output([sys.executable, "-c", script], text=True)


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/pod/app", {"pod/memory.max": "2000", "pod/app/memory.max": "max"}),
        ("0::/elsewhere", {"memory.max": "2000"}),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": "2000"}),
    ],
)
def test_a_container_s_limit_is_found(tmp_path, line, files):
    for name, text in {"groups": f"3:cpu:/other\n{line}\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert container_limit(tmp_path / "groups", tmp_path) == 2000
    assert container_limit(tmp_path / "absent", tmp_path) is None


def test_labels_written_during_a_fit_cause_no_panic():
    rng, n, stop, fits = np.random.default_rng(0), 400_000, threading.Event(), []
    data = {"j": rng.integers(0, 50, n), "x": rng.normal(size=n), "y": rng.normal(size=n)}

    def write():
        while not stop.wait(0.0005):
            data["j"][::1000] = (data["j"][::1000] + 1) % 70

    thread = threading.Thread(target=write)
    thread.start()
    try:
        for _ in range(30):
            with contextlib.suppress(weakiv.InputError):
                fits.append(weakiv.fit("y ~ 1 | x ~ C(j)", data, jackknife=False))
    finally:
        stop.set()
        thread.join()
    # Each of the 20 new levels may be caught with a single row.
    assert min(fit.n for fit in fits) >= n - 20
