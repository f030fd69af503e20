"""A progress bar for long work, on a terminal or in a notebook and nowhere else."""

import sys
import threading
import time
from typing import Any, ClassVar

_DELAY = 1.5
_COUNTED = "weakiv: {desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_UNCOUNTED = "weakiv: {desc} {elapsed}"


def _is_watched() -> bool:
    if threading.current_thread() is not threading.main_thread():
        return False
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """It appears once the work has run for a while. Only the outermost one shows."""

    _outermost: ClassVar["Progress | None"] = None

    def __init__(self) -> None:
        self._start, self._stage, self._done = time.monotonic(), ("", 0), 0
        self._bar: Any = None
        if Progress._outermost is None and _is_watched():
            Progress._outermost = self

    def show(self, stage: str, done: int, total: int) -> None:
        if Progress._outermost is not self:
            # Keeps the clock of the outer bar running through a long step.
            if Progress._outermost is not None and _is_watched():
                Progress._outermost._draw()
            return
        if self._bar is not None and (stage, total) != self._stage:
            self._bar.close()
            self._bar = None
        self._stage, self._done = (stage, total), min(done, total)
        self._draw()

    def _draw(self) -> None:
        if time.monotonic() - self._start < _DELAY:
            return
        if self._bar is None:
            from tqdm import tqdm

            stage, total = self._stage
            self._bar = tqdm(
                desc=stage or "working",
                total=total or None,
                initial=self._done,
                leave=False,
                miniters=0,
                bar_format=_COUNTED if total else _UNCOUNTED,
            )
        self._bar.update(self._done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        if Progress._outermost is self:
            Progress._outermost = None
