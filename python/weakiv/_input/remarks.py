"""What the user should be told about how the input was read."""


class Remarks:
    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def note(self, *sentences: str) -> None:
        self.notes += [sentence for sentence in sentences if sentence not in self.notes]

    def warn(self, sentence: str) -> None:
        """For what may make the model another than the one that was meant."""
        if sentence not in self.warnings:
            self.warnings.append(sentence)
