"""The names of what real frames add to a plain field, and the random numbers of each."""

from collections.abc import Iterable

import numpy as np

from ..errors import InputError

EFFECTS = ("drift", "ghosts", "asteroids", "readout", "spots", "outbursts", "catalog_errors")


def checked_effects(effects: str | Iterable[str]) -> frozenset[str]:
    names = list(effects) if isinstance(effects, Iterable) and not isinstance(effects, str) else [effects]
    for name in names:
        if not isinstance(name, str) or name not in (*EFFECTS, "all"):
            raise InputError(f"effects takes 'all', or any of {', '.join(EFFECTS)}; not {name!r}.")
    return frozenset(EFFECTS if "all" in names else map(str, names))


def stream(effect: str, seed: int, sector: int = 0) -> np.random.Generator:
    """An effect's own random numbers, so that it changes no other. Without `sector`, those of all sectors."""
    return np.random.default_rng([seed, sector, 1 + EFFECTS.index(effect)])
