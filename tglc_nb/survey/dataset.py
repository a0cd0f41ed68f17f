"""A survey's folder: where its files are, what run they belong to, and who may write them."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import filelock

from ..errors import InputError, MissingExtraError
from ..io.atomic import atomic_path
from .tiling import tile_name

FORMAT = "tglc_nb survey"
FORMAT_VERSION = 3  # 1 stored the cal_* columns, and no centroids, slow errors or asteroids
METADATA_KEY = b"tglc_nb"
OWN_NAMES = ("stars.parquet", "index.parquet", "straps.parquet", "report.json", "tiles", "lightcurves")


def arrow() -> tuple[Any, Any]:
    """pyarrow, and its Parquet module."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise MissingExtraError.needed_for("A survey", "survey") from None
    return pyarrow, pyarrow.parquet


@dataclass(frozen=True)
class TileKey:
    ccd: str
    x: int
    y: int

    def __str__(self) -> str:
        return f"{self.ccd}/{tile_name(self.x, self.y)}"


@dataclass(frozen=True)
class Dataset:
    folder: Path
    manifest: dict[str, Any]
    """The settings and the CCDs. It never changes once a tile is finished."""

    @classmethod
    def describe(cls, folder: Path, settings: Mapping[str, Any], ccds: Mapping[str, Any]) -> "Dataset":
        manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, "settings": settings, "ccds": ccds}
        return cls(folder, json.loads(json.dumps(manifest)))

    @classmethod
    def open(cls, folder: Path) -> "Dataset":
        path = folder / "survey.json"
        try:
            manifest = json.loads(path.read_bytes())
            kind, newer = manifest["format"], manifest["format_version"] > FORMAT_VERSION
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(
                f"{folder} holds no survey (it has no survey.json). Give what `tglc-nb survey` wrote."
            ) from None
        except (ValueError, KeyError, TypeError):
            kind, newer = None, False
        if kind == FORMAT and newer:
            raise InputError(
                f"{folder} has format version {manifest['format_version']}, and this tglc_nb reads up to "
                f"{FORMAT_VERSION}. Upgrade tglc_nb."
            )
        if kind != FORMAT or not {"settings", "ccds"} <= set(manifest):
            raise InputError(
                f"{path} is damaged, or is not tglc_nb's. Copy the survey again, or run it anew."
            )
        return cls(folder, manifest)

    @cached_property
    def identity(self) -> str:
        """Written into every file, so that none from another run is ever taken for this one's."""
        return hashlib.sha256(json.dumps(self.manifest, sort_keys=True).encode()).hexdigest()[:20]

    @cached_property
    def tiles(self) -> list[TileKey]:
        return [
            TileKey(name, x, y)
            for name, ccd in self.manifest["ccds"].items()
            for y in range(len(ccd["tile_rows"]))
            for x in range(len(ccd["tile_columns"]))
        ]

    def path(self, name: str) -> Path:
        return self.folder / name

    def curves_path(self, tile: TileKey) -> Path:
        return self.folder / "lightcurves" / f"{tile}.parquet"

    def stars_path(self, tile: TileKey) -> Path:
        """Written after the light curves: a tile is finished if this is there."""
        return self.folder / "tiles" / f"{tile}.parquet"

    def metadata(self, **more: Any) -> dict[bytes, str]:
        return {METADATA_KEY: json.dumps({"format_version": FORMAT_VERSION, "survey": self.identity, **more})}

    def write_table(self, path: Path, table: Any, metadata: Mapping[str, Any], **options: Any) -> None:
        table = table.replace_schema_metadata(self.metadata(**metadata))
        with atomic_path(path) as scratch:
            arrow()[1].write_table(table, scratch, use_dictionary=False, **options)

    @contextmanager
    def opened(self, path: Path) -> Iterator[tuple[Any, dict[str, Any]]]:
        """A Parquet file of this survey, and its metadata. If it cannot be read, it is called damaged."""
        pa, parquet = arrow()
        try:
            with parquet.ParquetFile(path, page_checksum_verification=True) as file:
                metadata = json.loads(file.metadata.metadata[METADATA_KEY])
                if metadata["survey"] != self.identity:
                    raise ValueError("it is another survey's")
                yield file, metadata
        except (OSError, pa.ArrowException, ValueError, KeyError, TypeError) as error:
            raise damaged(path) from error

    def record_of(self, tile: TileKey) -> dict[str, Any] | None:
        """What a finished tile says of itself; None if it is not finished, or has been damaged."""
        try:
            with self.opened(self.stars_path(tile)) as (_, record):
                return record if self.curves_path(tile).stat().st_size == record["bytes"] else None
        except (InputError, OSError):
            return None

    def write_json(self, name: str, content: Any) -> None:
        with atomic_path(self.path(name)) as scratch:
            scratch.write_text(json.dumps(content, indent=1))

    def begin(self) -> None:
        """Make the folder this run's, unless it has tiles of a run with other settings or inputs."""
        if self.path("survey.json").exists():
            earlier = Dataset.open(self.folder)
            if earlier.identity != self.identity and any(self.path("tiles").glob("*/[!.]*.parquet")):
                raise InputError(f"{self.folder} was begun {_obstacle(earlier.manifest, self.manifest)}")
            if earlier.identity == self.identity:
                return
        self.write_json("survey.json", self.manifest)

    def tidy(self) -> None:
        """Remove what killed processes left half written."""
        for pattern in (".partial-*", "lightcurves/*/.partial-*", "tiles/*/.partial-*"):
            for path in self.folder.glob(pattern):
                path.unlink(missing_ok=True)

    def require_current(self) -> None:
        """For workers, which can outlive the run that gave them a task."""
        if not self.path("survey.json").exists():
            raise InputError(f"A worker cannot see {self.folder}. Put it on storage that all workers share.")
        if Dataset.open(self.folder).identity != self.identity:
            raise InputError(f"Another run has taken over {self.folder}.")


def damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is missing, damaged or from another survey. Copy it again; or delete it and run the survey "
        "again, which redoes only what is missing."
    )


@contextmanager
def locked(folder: Path, manifest: str = "survey.json", own: Iterable[str] = OWN_NAMES) -> Iterator[None]:
    """Keep other runs out. The system releases the lock if this process is killed.

    The run will write the names in `own`. Where there is no `manifest`, files of those names are not ours.
    """
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = [name for name in own if (folder / name).exists()]
        if taken and not (folder / manifest).exists():
            raise InputError(
                f"{folder} has a {taken[0]} that this run would overwrite. Choose another folder."
            )
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it to end, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write into {folder}: {error.strerror}. Choose another folder.") from error
    try:
        yield
    finally:
        lock.release()


def _obstacle(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """Why a run cannot be resumed, and the way out."""
    was, version = earlier["settings"].get("version"), now["settings"]["version"]
    if was != version:
        return (
            f"by tglc_nb {was}, and this is {version}, whose light curves may differ. open_survey reads what "
            f"is there. To finish it, install tglc_nb {was}; to run it anew, choose another folder."
        )
    return (
        f"with {_difference(earlier, now)}. To resume it, run it as it was begun; otherwise choose another "
        "folder."
    )


def _difference(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    for name, value in now["settings"].items():
        was = earlier["settings"].get(name)
        if was != value and name in ("catalog", "straps"):
            return "another catalogue" if name == "catalog" else "other straps"
        if was != value:
            return f"{name}={was!r}, not {value!r}"
    if list(earlier["ccds"]) != list(now["ccds"]):
        return f"other input: {', '.join(earlier['ccds'])}, not {', '.join(now['ccds'])}"
    name = next((name for name, ccd in now["ccds"].items() if ccd != earlier["ccds"][name]), "")
    counts = [manifest["ccds"].get(name, {}).get("frames") for manifest in (earlier, now)]
    if counts[0] != counts[1]:
        return f"other input: {counts[0]} frames of {name}, not {counts[1]}"
    return f"other input: the files of {name} have changed"
