"""What a cutout says about itself in a notebook."""

import numpy as np

from ..errors import UnknownTargetError
from .sources import Sources

BRIGHT = 16  # TESS magnitude to which stars are counted: `extract_all`'s default


def describe(sources: Sources, frames: int, methods: list[str]) -> dict[str, str]:
    """The main facts, none of which needs the network."""
    record = sources.record
    words = {"SECTOR": "sector", "CAMERA": "camera", "CCD": "CCD"}
    place = [f"{word} {record.cards[key]}" for key, word in words.items() if key in record.cards]
    rows = {
        "observed": ", ".join(place) or "sector unknown",
        "pixels": f"{record.shape[1]} x {record.shape[0]}",
        "frames": f"{frames:,}, every {record.cadence:g} s",
        "stars": "Gaia is asked when they are needed",
    }
    if sources.are_known:
        bright = len(sources.rows_to(BRIGHT))
        rows["stars"] = f"{len(sources.table):,} in the model, {bright:,} on the cutout to T = {BRIGHT}"
        rows["target"] = _target(sources)
    return rows | {"fitted": ", ".join(methods) or "not yet"}


def _target(sources: Sources) -> str:
    try:
        row, identities = sources.find()
    except UnknownTargetError:
        return "none; name a star in extract()"
    star = sources.table[row]
    label = identities[row].get("LABEL", star["name"])
    return label if np.isnan(star["tess_mag"]) else f"{label}, T = {star['tess_mag']:.2f}"
