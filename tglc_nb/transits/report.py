"""How transit results show themselves, in a terminal and in a notebook."""

from ..display import Summary


class Report(Summary):
    """A summary with its star's label and its notes."""

    notes: tuple[str, ...]
    label: str

    def _heading(self) -> str:
        return f"{self._title()}: {self.label}" if self.label else self._title()

    def _notes(self) -> list[str]:
        return [f"Note: {note}" for note in self.notes]
