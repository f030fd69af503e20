"""The oldest versions of the optional libraries that are supported."""

import re
import sys

from .._core import InputError

OLDEST = {"polars": "1.34", "pyarrow": "18.1", "pyfixest": "0.50"}


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)]


def blame_if_old(package: str) -> None:
    """After a failure: an older library often works, so it is refused only once it has not."""
    version = getattr(sys.modules.get(package), "__version__", "")
    if package in OLDEST and [] < _numbers(version) < _numbers(OLDEST[package]):
        raise InputError(
            f"This needs {package} {OLDEST[package]} or later, but {version} is installed. Upgrade "
            f"it with: pip install --upgrade {package}"
        )
