"""A list's folder: its options, its light curves, and a journal of all that need not be done again."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from .._version import __version__
from ..errors import InputError, warn
from ..io.atomic import atomic_path
from ..survey.dataset import locked

FORMAT, FORMAT_VERSION = "tglc_nb list", 1
MANIFEST, JOURNAL, CURVES = "tglc_nb-list.json", "journal.jsonl", "lightcurves"
TABLE, PLANETS = "lightcurves.ecsv", "planets.ecsv"
OF_THE_SKY = ("star", "sectors")  # kinds of record that no option changes

Key: TypeAlias = tuple[Any, ...]


class Folder:
    """Records are keyed by their kind and subject. Each is a line, so a kill can cost only the last one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.records: dict[Key, Any] = {}
        self._is_tidy = True
        with suppress(FileNotFoundError), (path / JOURNAL).open("rb") as journal:
            for line in journal:
                self._is_tidy &= line.endswith(b"\n")
                with suppress(ValueError, TypeError):
                    key, value = json.loads(line)
                    self.records[tuple(key)] = value

    def add(self, records: Mapping[Key, Any]) -> None:
        if records:
            self.records |= records
            self._is_tidy = False
            with (self.path / JOURNAL).open("a") as journal:
                journal.writelines(f"\n{json.dumps(record)}" for record in records.items())

    def curve(self, star: str, sector: int) -> dict[str, Any] | None:
        """The row of a star's sector, unless it is still to be made, or its file is gone or cut short."""
        row = self.records.get(("curve", star, sector))
        with suppress(OSError):
            if row and ("file" not in row or (self.path / row["file"]).stat().st_size == row["bytes"]):
                return row
        return None

    def files(self, star: str, sectors: Iterable[int]) -> dict[int, Path]:
        """The light curves that a star has in these sectors."""
        rows = {sector: self.curve(star, sector) or {} for sector in sectors}
        return {sector: self.path / row["file"] for sector, row in rows.items() if "file" in row}

    def tidy(self) -> None:
        """Leave the same files, however often and wherever the runs were killed."""
        if not self._is_tidy:
            with atomic_path(self.path / JOURNAL) as scratch, scratch.open("w") as journal:
                journal.writelines(f"{json.dumps(record)}\n" for record in sorted(self.records.items()))
        for path in [*self.path.glob(".partial-*"), *self.path.glob(f"{CURVES}/.partial-*")]:
            if path.is_file():
                path.unlink(missing_ok=True)

    def claim(self, options: dict[str, Any]) -> None:
        """Make the folder this run's, unless it has light curves that were made with other options."""
        manifest: dict[str, Any] = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": __version__,
        }
        manifest["options"] = options = json.loads(json.dumps(options))
        earlier = self._manifest() or manifest | {"options": {}}
        changed = [name for name in options if earlier["options"].get(name, "?") != options[name]]
        if changed and any(self.path.glob(f"{CURVES}/[!.]*")):
            was, now = earlier["options"].get(changed[0]), options[changed[0]]
            what = "other pixels" if changed[0] == "cutouts" else f"{changed[0]}={was!r}, not {now!r}"
            raise InputError(
                f"{self.path} has light curves that were made with {what}. To add to it, give the options "
                "that it was begun with; otherwise choose another folder."
            )
        if changed:
            self.records = {key: value for key, value in self.records.items() if key[0] in OF_THE_SKY}
            self._is_tidy = not (self.path / JOURNAL).exists()
            self.tidy()
            with atomic_path(self.path / MANIFEST) as scratch:
                scratch.write_text(json.dumps(manifest, indent=1))
        elif earlier["version"] != __version__:
            warn(
                f"{self.path} was begun by tglc_nb {earlier['version']}. Its light curves are kept, and any "
                f"that are missing are made by {__version__}; to have all alike, choose another folder."
            )

    def _manifest(self) -> dict[str, Any] | None:
        if not (self.path / MANIFEST).exists():
            return None
        with suppress(ValueError, KeyError, TypeError):
            manifest = json.loads((self.path / MANIFEST).read_bytes())
            if manifest["format_version"] <= FORMAT_VERSION and {"version", "options"} <= set(manifest):
                return manifest
        raise InputError(
            f"{self.path / MANIFEST} is damaged, or of a format newer than {FORMAT_VERSION}. Upgrade "
            "tglc_nb, or choose another folder."
        )


@contextmanager
def open_folder(path: Path, options: dict[str, Any]) -> Iterator[Folder]:
    with locked(path, MANIFEST, (JOURNAL, CURVES, TABLE, PLANETS)):
        folder = Folder(path)
        folder.claim(options)
        yield folder
        folder.tidy()
