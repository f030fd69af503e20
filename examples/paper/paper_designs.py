"""The paper's simulation designs. All have ten equally likely groups and beta = 0."""

import numpy as np

from weakiv import GroupedDesign

N = 10_000

# Columns: pi, var(u), cov(u, v), var(v). pi and var(v) are the paper's Table 3, with var(v) of
# group 1 backed out from its concentration parameter. The rest is the design of Andrews (2018), as
# Liyang Sun's replication has it.
MODERATE = np.array(
    [
        [0.058, 1.102, 0.004, 0.00428],
        [-0.023, 1.891, -2.045, 2.789],
        [0.049, 3.844, -3.969, 4.264],
        [0.015, 3.457, -1.369, 0.779],
        [0.022, 0.043, 0.129, 0.395],
        [0.008, 0.832, -2.383, 7.026],
        [-0.017, 1.111, -1.135, 1.226],
        [0.011, 2.254, -0.390, 0.308],
        [-0.036, 10.786, -2.859, 1.709],
        [-0.040, 0.419, -0.934, 6.099],
    ]
)
HIGH_PI = (
    np.array([-0.021, 0.095, -0.484, -0.069, 0.159, -0.028, 0.101, -0.418, 0.45, -0.546]) / 100
)
HIGH_VARIANCE = np.array([1.6, 0.478, 2.975, 1.142, 0.174, 0.145, 4.658, 1.963, 2.99, 3.774e-5])

# The same columns, with c = pi * sqrt(n) for pi.
TABLE_A2 = np.array(
    [
        [20.6393, 9.0052, 1.7135, 4.2487],
        [27.6284, 3.4060, 1.7847, 9.9668],
        [-3.3019, 2.3741, 2.8222, 6.0015],
        [-38.7569, 1.7522, -0.7409, 0.4370],
        [-11.1463, 3.5420, -2.4995, 8.6788],
        [18.2092, 3.2771, 3.0059, 4.0456],
        [-0.4646, 0.0538, 0.3084, 6.9979],
        [25.0219, 6.2319, 4.8593, 8.2675],
        [-25.6606, 5.8019, -0.4336, 4.2698],
        [5.9592, 7.3973, 0.8086, 0.0968],
    ]
)


def from_table(table: np.ndarray, scale: float = 1.0, intercept: bool = False) -> GroupedDesign:
    return GroupedDesign(scale * table[:, 0], table[:, [[1, 2], [2, 3]]], intercept=intercept)


def moderate(scale: float = 1.0) -> GroupedDesign:
    return from_table(MODERATE, scale)


def high(scale: float = 1.0) -> GroupedDesign:
    """A stand-in, since var(u) and cov(u, v) are unpublished: its OLS bias matches by design."""
    variance = HIGH_VARIANCE
    table = [HIGH_PI, (0.747 / 0.99) ** 2 * variance, 0.747 * variance, variance]
    return from_table(np.column_stack(table), scale)


def homoskedastic(scale: float) -> GroupedDesign:
    table = MODERATE.copy()
    table[:, 1:] = table[:, 1:].mean(axis=0)
    return from_table(table, scale)


def _with_variance(group: int, variance: float) -> np.ndarray:
    """The moderate design with another var(v) in one group, but the same var(u) and correlation."""
    table = MODERATE.copy()
    table[group, 2:] = table[group, 2] * np.sqrt(variance / table[group, 3]), variance
    return table


def table_a1() -> GroupedDesign:
    table = _with_variance(0, 20)
    table[0, 0] = 1.414
    return from_table(table)


def table_a2() -> GroupedDesign:
    return from_table(TABLE_A2, N**-0.5)


def with_constant(quiet_groups: int) -> GroupedDesign:
    """The moderate design with a constant, where one group or two have the small var(v)."""
    table = MODERATE if quiet_groups == 1 else _with_variance(1, MODERATE[0, 3])
    return from_table(table, intercept=True)
