"""What the user should be told about how the input was read."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from .._core import InputError
from .._formula.terms import Formula
from .._support.words import count


class Remarks:
    def __init__(self) -> None:
        self.sentences: list[str] = []
        self.warnings: list[str] = []
        self.filled: Counter[tuple[str, str]] = Counter()
        """By expression and column, the rows in which only the first has a value."""

    @property
    def notes(self) -> list[str]:
        return self.sentences + [
            f"{code} has a value for {count(rows, 'observation')} where '{name}' is missing."
            for (code, name), rows in sorted(self.filled.items())
            if rows
        ]

    def note(self, *sentences: str) -> None:
        self.sentences += [sentence for sentence in sentences if sentence not in self.sentences]

    def warn(self, sentence: str) -> None:
        """For what may make the model another than the one that was meant."""
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def withdraw(self, warnings: list[str]) -> None:
        self.warnings = [sentence for sentence in self.warnings if sentence not in warnings]

    def merge(self, other: "Remarks") -> "Remarks":
        """Adds those on other rows."""
        self.note(*other.sentences)
        for sentence in other.warnings:
            self.warn(sentence)
        self.filled.update(other.filled)
        return self

    def of_outcome(self, formula: Formula, outcome: int) -> "Remarks":
        """A copy, without those that only the formula's other outcomes caused."""
        outcomes = [formula.outcome, *formula.further]
        alone = formula._replace(outcome=outcomes[outcome], further=())
        others = {factor.code for term in outcomes for factor in term.factors}
        others -= {factor.code for term in alone.terms for factor in term.factors}
        own = Remarks().merge(self)
        own.filled = Counter({key: n for key, n in self.filled.items() if key[0] not in others})
        return own

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Adds the warnings to a refusal, since they often name its cause."""
        try:
            yield
        except InputError as error:
            if not self.warnings:
                raise
            raise InputError(f"{error} Also: {' '.join(self.warnings)}") from None
