"""What the readers of other tools' models share."""

from .._core import InputError


def cannot(what: str, remedy: str = "Refit it, or call weakiv.fit on the data.") -> InputError:
    return InputError(f"from_model cannot carry over {what}. {remedy}")
