"""The option `conley`, and its coordinates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError
from .._formula.terms import Term, column_term
from .._support import checks
from .._support.types import Floats
from .._support.words import suggestion

_KEYS = ("lat", "lon", "km", "kernel")
_SHAPE = "Write conley={'lat': column, 'lon': column, 'km': 100}."


class Conley(NamedTuple):
    lat: Term
    lon: Term
    km: float
    kernel: str


def read_conley(given: Any) -> Conley | None:
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise InputError(f"conley must be a dict, not {type(given).__name__}. {_SHAPE}")
    for key in (key for key in given if key not in _KEYS):
        raise InputError(f"conley has no key {key!r}.{suggestion(key, _KEYS)} {_SHAPE}")
    for key in (key for key in _KEYS[:3] if key not in given):
        raise InputError(f"conley lacks the key {key!r}. {_SHAPE}")
    if not (isinstance(given["lat"], str) and isinstance(given["lon"], str)):
        raise InputError(f"conley's 'lat' and 'lon' must be the names of columns. {_SHAPE}")
    if given["lat"] == given["lon"]:
        raise InputError(f"conley names '{given['lat']}' as both coordinates. {_SHAPE}")
    return Conley(
        column_term(given["lat"]),
        column_term(given["lon"]),
        checks.number("conley's km", given["km"], 0),
        checks.choice("conley's kernel", given.get("kernel", "uniform"), ("uniform", "bartlett")),
    )


def check_coordinates(conley: Conley, lat: Floats, lon: Floats) -> None:
    if (wrong := lat[(lat < -90) | (lat > 90)]).size:
        raise InputError(
            f"The latitude '{conley.lat.name}' holds {wrong[0]:g}, beyond 90 degrees. Are it and "
            f"'{conley.lon.name}' swapped? Coordinates must be degrees, not metres."
        )
    lon = np.asarray(lon, float)
    if (wrong := lon[(lon < -180) | (lon > 360)]).size:
        raise InputError(
            f"The longitude '{conley.lon.name}' holds {wrong[0]:g}. Use degrees from -180 to 180, "
            "or from 0 to 360, and set any code for an unknown place to missing."
        )
