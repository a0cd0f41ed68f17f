"""From folders, files and addresses to the CCDs that they hold."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..io.cube import ByteSource, Cube, LocalFile, open_cube
from ..io.ffi import FFIHeader, FFIStack, UnusableFile, read_header, stack_frames
from .cluster import Pool

Location = str | os.PathLike[str]
Source = Location | Iterable[Location]
CCD = FFIStack | Cube
SUFFIXES = (".fits", ".fits.gz", ".fits.fz")
HEADERS_A_TASK = 500


@dataclass(frozen=True)
class Inputs:
    ccds: list[CCD]
    skipped: dict[str, str]
    """Why each file that gives no frame does not."""


def locate(source: Source, ignored: Sequence[Path] = ()) -> tuple[list[Path], list[ByteSource]]:
    """The FITS files named or in folders named, but for those under `ignored`, and the cubes on servers."""
    from ..archive.cubes import RemoteFile, is_address

    several = isinstance(source, Iterable) and not isinstance(source, str)
    paths: list[Path] = []
    remote: list[ByteSource] = []
    for item in source if several else [source]:  # type: ignore[union-attr]
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"A survey reads a folder of FFIs or a cube, not a {type(item).__name__}.")
        if is_address(item):
            remote.append(RemoteFile.at(str(item)))
            continue
        path = Path(item).expanduser().absolute()
        if not path.exists():
            raise InputError(f"There is no {path}. Give a folder of calibrated FFIs, or an astrocut cube.")
        paths += _fits_files(path, ignored) if path.is_dir() else [path]
    if not paths and not remote:
        raise InputError(
            f"There is no FITS file in {source}. Give a folder of calibrated FFIs (*_ffic.fits), or a cube."
        )
    return sorted(set(paths)), list(dict.fromkeys(remote))


def _fits_files(folder: Path, ignored: Sequence[Path]) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name[0] != "." and Path(parent, name) not in ignored]
        yield from (Path(parent, n) for n in names if n[0] != "." and n.lower().endswith(SUFFIXES))


def scan(paths: list[Path], remote: list[ByteSource], pool: Pool) -> Inputs:
    """Read every file's headers."""
    batches = [paths[first : first + HEADERS_A_TASK] for first in range(0, len(paths), HEADERS_A_TASK)]
    found = dict(zip(paths, (item for batch in pool.map(_scan, batches) for item in batch), strict=True))
    stacks, skipped = stack_frames([item for item in found.values() if isinstance(item, FFIHeader)])
    skipped |= {path: item for path, item in found.items() if isinstance(item, str)}
    ccds: list[CCD] = [*stacks, *(item for item in found.values() if isinstance(item, Cube))]
    ccds += [open_cube(file) for file in remote]
    if not ccds:
        path, reason = next(iter(skipped.items()))
        raise InputError(
            f"None of the input is a calibrated FFI or a cube. {path.name}: {reason.rstrip('.')}. "
            "For a TESScut cutout use `tglc-nb extract`."
        )
    names = [ccd.frames.name for ccd in ccds]
    twice = next((name for name in names if names.count(name) > 1), None)
    if twice:
        raise InputError(f"The input holds {twice} twice, as cubes or as a cube and FFIs. Give one of them.")
    ccds.sort(key=lambda ccd: ccd.frames.name)
    return Inputs(ccds, {str(path): reason for path, reason in sorted(skipped.items())})


def _scan(paths: list[Path]) -> list[FFIHeader | Cube | str]:
    if not paths[0].parent.is_dir():
        raise InputError(f"A worker cannot see {paths[0].parent}. Put the input on storage that all share.")
    found: list[FFIHeader | Cube | str] = []
    for path in paths:
        try:
            found.append(read_header(path) or open_cube(LocalFile(path)))
        except (UnusableFile, InputError) as error:
            found.append(str(error))
    return found
