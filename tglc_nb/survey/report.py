"""What became of each tile and file. The report is written last, so it also says that a run has ended."""

import json
from collections.abc import Mapping
from typing import Any

from ..errors import TGLCError
from .dataset import FORMAT_VERSION, Dataset, TileKey
from .star_table import Gathered, write_index, write_stars


def make_report(
    dataset: Dataset, failures: Mapping[TileKey, Exception], skipped: Mapping[str, str]
) -> tuple[dict[str, Any], Gathered]:
    tiles = []
    for tile in dataset.tiles:
        record, error = dataset.record_of(tile), failures.get(tile)
        row: dict[str, Any] = {"tile": str(tile), "status": "waiting"}
        if record is not None:
            row |= {name: record[name] for name in ("stars", "cpu_seconds", "zero_point")}
            row |= {"status": "done", "message": " ".join(record["warnings"])}
        elif error is not None:
            kind = "" if isinstance(error, TGLCError) else f"{type(error).__name__}: "
            row |= {"status": "failed", "message": f"{kind}{error}"}
        tiles.append(row)
    stars = Gathered(dataset, [place for place, row in enumerate(tiles) if row["status"] == "done"])
    unreadable = {path: reason for row in _unreadable(dataset) for path, reason in row.items()}
    report = {
        "format_version": FORMAT_VERSION,
        "survey": dataset.identity,
        "lightcurves": len(stars.index["source_id"]),
        "skipped_files": {**skipped, **unreadable},
        "tiles": tiles,
    }
    return report, stars


def _unreadable(dataset: Dataset) -> list[dict[str, str]]:
    return [json.loads(path.read_bytes())["files"] for path in sorted(dataset.folder.glob("tiles/*/_*.json"))]


def note_unreadable(dataset: Dataset, ccd: str, files: Mapping[str, str]) -> None:
    """Kept beside the tiles that lack these frames, so that a resumed run still reports them."""
    name = f"tiles/{ccd}/_unreadable.json"
    earlier = json.loads(dataset.path(name).read_bytes())["files"] if dataset.path(name).exists() else {}
    dataset.write_json(name, {"format_version": FORMAT_VERSION, "files": earlier | dict(files)})


def write_report(dataset: Dataset, failures: Mapping[TileKey, Exception], skipped: Mapping[str, str]) -> None:
    report, stars = make_report(dataset, failures, skipped)
    write_stars(dataset, stars.tables())
    write_index(dataset, stars.index)
    dataset.write_json("report.json", report)


def read_report(dataset: Dataset) -> dict[str, Any] | None:
    """None unless a run has ended, and left its table of stars and index."""
    try:
        report = json.loads(dataset.path("report.json").read_bytes())
        whole = all(dataset.path(name).exists() for name in ("stars.parquet", "index.parquet"))
        return report if whole and report["survey"] == dataset.identity else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
