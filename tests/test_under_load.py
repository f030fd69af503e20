"""Threads, forks, Ctrl-C, progress, and problems that are too large."""

import multiprocessing
import os
import pty
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from datasets import numbers, sample

import weakiv

DATA = sample(60_000, judges=80)
SIMULATION = """
design = weakiv.GroupedDesign(np.ones(300), [np.eye(2)] * 300, intercept=True)
weakiv.simulate(design, 9000, 10**6)
"""
LARGE_FIT = """
y, x = np.random.default_rng(0).random((2, 10**5))
str(weakiv.fit("y ~ 1 | x ~ C(j):z", {"y": y, "x": x, "z": y[::-1], "j": np.arange(10**5) % 5000}))
"""


def work(_=None):
    return numbers(weakiv.fit("y ~ w1 | a | x ~ C(judge)", DATA)).tobytes()


def test_several_python_threads():
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(work, range(12))) == {work()}


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_forked_after_a_parallel_call():
    expected = work()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(work).get(timeout=60) == expected


def start(call, stderr):
    code = f"import numpy as np, weakiv{call}"
    return subprocess.Popen([sys.executable, "-c", code], stderr=stderr)


@pytest.mark.parametrize("call", [SIMULATION, LARGE_FIT], ids=["simulation", "fit"])
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_work(call):
    import termios

    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with start(call, terminal) as process:
        os.close(terminal)
        shown = b""
        while b"weakiv: " not in shown:
            shown += os.read(reader, 1024)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == -signal.SIGINT
    os.close(reader)


def test_a_pipe_shows_no_progress():
    with start(SIMULATION, subprocess.PIPE) as process:
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(timeout=5)
        process.kill()
        assert process.stderr.read() == b""


def test_too_many_dense_columns_are_refused_with_the_memory():
    with pytest.raises(weakiv.InputError, match=r"30000 levels.*100\.8 GB"):
        weakiv.fit("y ~ 1 | x ~ C(judge):z1", DATA.assign(judge=np.arange(60_000) // 2))


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, weakiv; weakiv.fit; print({'pandas', 'scipy', 'formulaic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_plain_report_loads_none_of_scipy_s_slow_parts():
    code = (
        "import sys, numpy, weakiv; a = numpy.random.default_rng(0).normal(size=(3, 99)); "
        "str(weakiv.fit_arrays(a[0], a[1], a[2])); "
        "print({'scipy.optimize', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
