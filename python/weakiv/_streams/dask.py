"""Passes on a Dask DataFrame. Workers read the rows, and only sums travel."""

from collections.abc import Callable
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from .. import _core
from .._input.remarks import Remarks
from .._support.progress import Progress
from .._support.types import Codes, Floats
from .reader import Reader, Steps, Survey, reading

_FAN_IN = 4
Sent = tuple[list[bytes], Remarks]


# Sums travel as bytes, which no merge can use up, so Dask may repeat any task.
def _run(step: Steps, reader: Reader, partition: Any) -> Sent:
    arrays, remarks = reader.arrays(partition)
    return [sums.to_bytes() for sums in step.run(*arrays)], remarks


def _merge(parts: list[Sent]) -> Sent:
    totals, remarks = list(map(_core.Sums, parts[0][0])), Remarks().merge(parts[0][1])
    for sums, own in parts[1:]:
        for total, part in zip(totals, sums, strict=True):
            total.merge(_core.Sums(part))
        remarks.merge(own)
    return [total.to_bytes() for total in totals], remarks


def _read(survey: Survey, partition: Any) -> Any:
    return survey.read(partition)


def _frame(numeric: list[Floats], codes: list[Codes]) -> Any:
    columns: dict[str, Any] = {f"numeric{j}": column for j, column in enumerate(numeric)}
    return pd.DataFrame(columns | {f"label{j}": column for j, column in enumerate(codes)})


def _coded(reader: Reader, partition: Any) -> Any:
    return _frame(*reader.arrays(partition)[0])


def _run_coded(step: Steps, partition: Any) -> Sent:
    numeric = [partition[name].to_numpy() for name in partition if name.startswith("numeric")]
    codes = [partition[name].to_numpy() for name in partition if name.startswith("label")]
    sums = step.run(numeric, [np.ascontiguousarray(column) for column in codes])
    return [own.to_bytes() for own in sums], Remarks()


def _reduce(tasks: list[Any], merge: Callable[[list[Any]], Any]) -> Any:
    while len(tasks) > 1:
        tasks = [dask.delayed(merge)(tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
    with reading("pyarrow"):
        return tasks[0].compute()


def _shared(value: object) -> Any:
    """One key in the graph, in place of a copy in every task."""
    return dask.delayed(value, pure=False, traverse=False)


class DaskSource:
    def __init__(self, frame: Any) -> None:
        named = frame.index.name is not None and frame.index.name not in frame.columns
        self.frame = frame.reset_index() if named else frame

    def schema(self) -> Any:
        return self.frame._meta

    def _partitions(self, columns: list[str]) -> list[Any]:
        with reading("pyarrow"):
            return self.frame[columns].to_delayed()

    def survey(self, survey: Survey, progress: Progress) -> Any:
        shared, partitions = _shared(survey), self._partitions(survey.columns)
        return _reduce([dask.delayed(_read)(shared, part) for part in partitions], survey.merge)

    def run(
        self, reader: Reader, step: Steps, rows: int, progress: Progress
    ) -> tuple[list[_core.Sums], Remarks]:
        partitions, shared, shared_step = (
            self._partitions(reader.columns),
            _shared(reader),
            _shared(step),
        )
        if step.whole_label is None:
            tasks = [dask.delayed(_run)(shared_step, shared, part) for part in partitions]
        else:
            coded = [dask.delayed(_coded)(shared, part) for part in partitions]
            frame = dd.from_delayed(coded, meta=_frame(*reader.no_rows()))
            shuffled = frame.shuffle(f"label{step.whole_label}", ignore_index=True)
            tasks = [dask.delayed(_run_coded)(shared_step, part) for part in shuffled.to_delayed()]
        sums, remarks = _reduce(tasks, _merge)
        return list(map(_core.Sums, sums)), remarks
