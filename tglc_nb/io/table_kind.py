"""What a reader looks for in a file of tables, and the names of columns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

NOTES = "NOTES"  # the key in a table's meta of all that its file says about it


def plain_name(name: object) -> str:
    """A column's name without case, padding or a unit in brackets."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", str(name).strip().strip("\"'\ufeff\u200b").strip())
    return re.sub(r"\s+", "_", bare.lower())


@dataclass(frozen=True)
class TableKind:
    """All names are plain. A table of this kind has one name from each group of `keys`."""

    keys: tuple[tuple[str, ...], ...]
    numbers: frozenset[str]
    texts: frozenset[str]  # ids among them, which a float would round
    header: str  # for messages: the keys in words, what a row is, and the way out
    rows: str
    advice: str

    def knows(self, name: object) -> bool:
        return plain_name(name) in self.numbers or plain_name(name) in self.texts

    def is_named_by(self, names: Iterable[object]) -> bool:
        plain = set(map(plain_name, names))
        return all(plain.intersection(group) for group in self.keys)
