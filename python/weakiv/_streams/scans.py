"""Streams on one machine: a pyarrow Dataset, or a polars LazyFrame."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import starmap
from typing import Any

import numpy as np

from .. import _core
from .._input.remarks import Remarks
from .._support.progress import Progress
from .reader import Arrays, Reader, Steps, Survey, reading

BATCH_ROWS = 2**20
# The most numbers held at once when clusters must be seen whole.
GATHERED_CELLS = 2**25


class Scan:
    package: str

    def __init__(self, data: Any) -> None:
        self.data = data

    def _batches(self, columns: list[str]) -> Iterator[Any]:
        raise NotImplementedError

    def schema(self) -> Any:
        raise NotImplementedError

    def _read(self, columns: list[str], progress: Progress, rows: int) -> Iterator[Any]:
        done = 0
        progress.show("reading", done, rows)
        # The next batch is read while this one is summed.
        with reading(self.package), ThreadPoolExecutor(1) as thread:
            batches = iter(self._batches(columns))
            ahead = thread.submit(next, batches, None)
            while (batch := ahead.result()) is not None:
                ahead = thread.submit(next, batches, None)
                yield batch
                done += len(batch)
                del batch
                progress.show("reading", done, rows)

    def survey(self, survey: Survey, progress: Progress) -> Any:
        parts, held = [survey.read(self.schema())], 0
        for batch in self._read(survey.columns, progress, 0):
            parts.append(survey.read(batch))
            held += sum(map(len, parts[-1]))
            # Joining when the new levels outnumber the old keeps the total cost linear.
            if held > sum(map(len, parts[0])):
                parts, held = [survey.merge(parts)], 0
        return survey.merge(parts)

    def run(
        self, reader: Reader, step: Steps, rows: int, progress: Progress
    ) -> tuple[list[_core.Sums], Remarks]:
        remarks = Remarks()

        def arrays(batch: Any) -> Arrays:
            found, own = reader.arrays(batch)
            remarks.merge(own)
            return found

        def batches() -> Iterator[Arrays]:
            return map(arrays, self._read(reader.columns, progress, rows))

        empty = reader.no_rows()
        parts: Iterator[Arrays] = batches()
        if (label := step.whole_label) is not None:
            # With no shuffle to hand, each scan keeps only its share of the clusters.
            scans = math.ceil(rows * len(reader.columns) / GATHERED_CELLS)
            parts = (_gather(batches(), empty, label, share, scans) for share in range(scans))
        totals: list[_core.Sums] = []
        for sums in starmap(step.run, parts):
            for total, own in zip(totals, sums, strict=False):
                total.merge(own)
            totals = totals or sums
        return totals or step.run(*empty), remarks


def _gather(batches: Iterable[Arrays], empty: Arrays, label: int, share: int, scans: int) -> Arrays:
    pieces: list[list[Any]] = [[column] for column in (*empty[0], *empty[1])]
    for numeric, codes in batches:
        chosen = np.flatnonzero(codes[label] % scans == share)
        arrays: list[Any] = [*numeric, *codes]
        for kept, column in zip(pieces, arrays, strict=True):
            kept.append(column[chosen])
    columns = [np.concatenate(pieces.pop(0)) for _ in range(len(pieces))]
    return columns[: len(empty[0])], columns[len(empty[0]) :]


class ArrowScan(Scan):
    package = "pyarrow"

    def schema(self) -> Any:
        return self.data.schema.empty_table()

    def _pieces(self, columns: list[str]) -> Iterator[Any]:
        """Arrow's threaded scan reads a gigabyte ahead, so it gets one row group at a time."""
        import pyarrow.dataset as ds

        # A plain name with a dot in it would be read as a nested field.
        options = {"columns": {name: ds.field(name) for name in columns}, "batch_size": BATCH_ROWS}
        try:
            parquet = isinstance(self.data.format, ds.ParquetFileFormat)
            files = self.data.get_fragments() if parquet else None
        except (AttributeError, ValueError):
            # A dataset in memory has no format, and a filtered one shows no fragments.
            files = None
        if files is None:
            yield from self.data.to_batches(use_threads=False, fragment_readahead=1, **options)
        for file in files or ():
            for group in file.split_by_row_group():
                small = group.row_groups[0].num_rows <= 2 * BATCH_ROWS
                yield from group.to_batches(self.data.schema, use_threads=small, **options)

    def _batches(self, columns: list[str]) -> Iterator[Any]:
        import pyarrow as pa

        held: list[Any] = []
        rows = 0
        for piece in self._pieces(columns):
            held.append(piece)
            rows += len(piece)
            if 8 * rows >= BATCH_ROWS:
                yield pa.Table.from_batches(held)
                held, rows = [], 0
        if rows:
            yield pa.Table.from_batches(held)


class PolarsScan(Scan):
    package = "polars"

    def schema(self) -> Any:
        import polars as pl

        with reading(self.package):
            return pl.DataFrame(schema=self.data.collect_schema())

    def _batches(self, columns: list[str]) -> Iterator[Any]:
        batches = self.data.select(columns).collect_batches(chunk_size=BATCH_ROWS)
        yield from batches
        # Older polars ends the batches early on an error, which it keeps to itself.
        if task := getattr(batches, "_fut", None):
            task.result()
