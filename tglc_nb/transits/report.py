"""How transit results show themselves, in a terminal and in a notebook."""

from ..display import html_summary


class Report:
    """Text and HTML from a result's title, rows and notes."""

    notes: tuple[str, ...]
    label: str

    def _title(self) -> str:
        raise NotImplementedError

    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _heading(self) -> str:
        return f"{self._title()}: {self.label}" if self.label else self._title()

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        lines = [f"  {name:<{width}}  {value}" for name, value in rows]
        return "\n".join([self._heading(), *lines, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return html_summary(self._heading(), dict(self._rows()), self.notes)
