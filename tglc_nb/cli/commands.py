"""The `tglc-nb` command. Heavy imports wait inside the commands, so that `--help` is instant."""

import argparse
import itertools
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from .._version import __version__
from ..errors import InputError, MissingExtraError, NotObservedError, ServiceError, UnknownTargetError

UNEXPECTED, USAGE, PARTIAL, INTERRUPTED = 1, 2, 8, 130
EXIT_CODES: dict[type[Exception], int] = {
    InputError: 3,
    UnknownTargetError: 4,
    NotObservedError: 5,
    ServiceError: 6,
    MissingExtraError: 7,
    OSError: 3,  # after ServiceError, which is one
}
TARGET_HELP = "a name (TOI 519), a TIC or Gaia id, or coordinates"
OF_ONE_STAR = "catalog", "target", "max_mag", "overwrite"  # options of extract
OF_A_LIST = "plan_only", "periods", "discard_pixels", "scheduler"
VOLATILE_CARDS = ["DATE", "CHECKSUM", "DATASUM"]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # a declination such as -19:39:47 is no option

    def error(self, message: str) -> NoReturn:
        self.exit(USAGE, f"tglc-nb: error: {message}. See '{self.prog} --help'.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    arguments = _parser().parse_args(argv)
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            warnings.filterwarnings("ignore", module="lightkurve.prf")  # about a package that we never use
            return arguments.run(arguments)
    except KeyboardInterrupt:
        _say("interrupted", "finished files and downloads are kept.")
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return UNEXPECTED
    except Exception as error:
        if os.environ.get("TGLC_NB_TRACEBACK"):
            raise
        code = next((code for kind, code in EXIT_CODES.items() if isinstance(error, kind)), UNEXPECTED)
        unexpected = f"unexpected {type(error).__name__}: {error} (TGLC_NB_TRACEBACK=1 shows where)"
        _say("error", unexpected if code == UNEXPECTED else error)
        return code


def _say(kind: str, message: object) -> None:
    print(f"tglc-nb: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="tglc-nb", description="TESS-Gaia light curves (Han & Brandt 2023).")
    parser.add_argument("--version", action="version", version=f"tglc_nb {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: Any, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        added.set_defaults(run=run)
        return added

    demo = command("demo", _demo, "light curves and a figure from a simulated field, with no network")
    _add_output_options(demo)

    extract = command(
        "extract", _extract, "light curves from a cutout file, a target's name or a list of stars"
    )
    extract.set_defaults(refuse=extract.error)
    extract.add_argument("source", nargs="*", metavar="CUTOUT|TARGET", help=f"a pixel file, or {TARGET_HELP}")
    extract.add_argument("--catalog", metavar="FILE", help="the field's stars (default: ask Gaia)")
    extract.add_argument("--target", help="for a CUTOUT: the star to measure (default: the file's own)")
    extract.add_argument(
        "--sectors",
        "--sector",
        nargs="+",
        type=_sectors,
        metavar="N",
        help="such as 7 8 or 7,30-34 (default: all)",
    )
    _add_size_option(extract)
    _add_output_options(extract)
    add = extract.add_argument_group("a list of stars").add_argument
    add("--targets", metavar="FILE", help="names, ids or positions; a stopped run resumes in --out")
    add("--plan-only", action="store_true", help="state the cutouts and their size, and download none")
    add("--periods", action="store_true", help="also find each star's strongest period")
    add("--discard-pixels", action="store_true", help="remove each cutout from the cache once it is measured")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler (default: this process)")

    _add_survey_options(command("survey", _survey, "every star of whole CCDs, from FFIs or cubes"))

    sectors = command("sectors", _list_sectors, "list a target's sectors, with cadence and download size")
    sectors.add_argument("target", nargs="+", metavar="TARGET", help=TARGET_HELP)
    _add_size_option(sectors)

    cache = command("cache", _cache, "show where the download cache is and its size, or clear it")
    cache.add_argument("action", nargs="?", choices=("size", "clear"), default="size")
    return parser


def _add_size_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--size",
        type=_size,
        metavar="N",
        help="cutout in pixels, or ROWSxCOLUMNS (default: the smallest that serves the method)",
    )


def _add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default=".", metavar="DIR", help="where to write (default: here)")
    parser.add_argument("--method", choices=("joint", "paper"), default="joint", help="default: joint")
    parser.add_argument("--max-mag", type=float, metavar="T", help="also every star to this TESS magnitude")
    parser.add_argument("--planets", action="store_true", help="also find and vet the target's planets")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier files that differ")


def _add_survey_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="+", metavar="INPUT", help="a folder of calibrated FFIs, or a cube's path or address")
    add("--out", required=True, metavar="DIR", help="the dataset's folder; a stopped run resumes there")
    add("--catalog", metavar="FILE", help="the CCDs' stars (default: ask Gaia)")
    add("--method", choices=("joint", "paper"), help="default: joint")
    add("--max-mag", type=float, metavar="T", help="the faintest TESS magnitude (default: 16)")
    add("--cotrend", action="store_true", help="remove the slow trends that a tile's stars share")
    add("--find-variables", action="store_true", help="add each star's kind and period to the table of stars")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler (default: a local cluster)")
    add("--workers", type=int, metavar="N", help="local processes (default: one a core; 0 for no Dask)")
    add("--tile-size", type=int, metavar="N", help="a tile's side in pixels (default: 150)")
    add("--overlap", type=int, metavar="N", help="pixels that tiles share (default: 14; the paper's: 2)")
    add("--straps", nargs="+", metavar="DIR", help="use the combined straps of these earlier surveys")
    add("--scratch", metavar="DIR", help="where FFIs are cut into tiles (default: in --out)")


def _sectors(text: str) -> list[int]:
    sectors: list[int] = []
    for part in text.strip(",").split(","):
        found = re.fullmatch(r"\s*(\d{1,4})(?:-(\d{1,4}))?\s*", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise argparse.ArgumentTypeError(f"{text!r} is not a sector, a list (7,8) or a range (7-9)")
        sectors += range(int(found[1]), int(found[2] or found[1]) + 1)
    return sectors


def _size(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)(?:[x,](\d+))?", text.strip().lower())
    if not found:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 50 or 30x60")
    return int(found[1]), int(found[2] or found[1])


def _demo(arguments: argparse.Namespace) -> int:
    from ..cutout import TGLCCutout

    _check_output(arguments)
    print("This field is simulated.")
    with _writer(arguments) as write:
        write(TGLCCutout.demo())
    return 0


def _extract(arguments: argparse.Namespace) -> int:
    if bool(arguments.source) == (arguments.targets is not None):
        arguments.refuse("give either a CUTOUT or TARGET, or --targets FILE")
    for name in OF_A_LIST if arguments.source else OF_ONE_STAR:
        if (value := getattr(arguments, name)) is not None and value is not False:
            arguments.refuse(
                f"--{name.replace('_', '-')} {'needs' if arguments.source else 'is not for'} --targets"
            )
    sectors = None if arguments.sectors is None else list(itertools.chain(*arguments.sectors))
    if not arguments.source:
        return _extract_many(arguments, sectors)
    source = " ".join(arguments.source)
    is_file = os.path.isfile(source) or re.search(r"(?i)\.(fits?|gz|zip)$|^[.~]*/", source)  # noqa: PTH113
    if is_file and len(arguments.source) > 1 and not os.path.isfile(source):  # noqa: PTH113
        raise InputError("extract takes one cutout file at a time. Quote a path that has spaces.")
    if is_file and (arguments.sectors or arguments.size):
        raise InputError(f"{source} is a file, with its own sector and size. Leave out --sectors and --size.")
    if arguments.target and not is_file:
        raise InputError(f"--target chooses a star in a cutout file, and there is no file {source!r}.")
    _check_output(arguments)
    from .. import remote
    from ..cutout import TGLCCutout
    from ..cutout.download import DEFAULT_SIZE

    if is_file:
        with _writer(arguments) as write:
            write(TGLCCutout.read(source, arguments.catalog, target=arguments.target))
        return 0
    with _writer(arguments) as write:
        _, failed = remote.each_sector(
            source,
            sectors,
            arguments.size or (None if arguments.max_mag is None else DEFAULT_SIZE),  # for the other stars
            write,
            method=arguments.method,
            catalog=arguments.catalog,
        )
    return PARTIAL if failed else 0


def _extract_many(arguments: argparse.Namespace, sectors: list[int] | None) -> int:
    _check_output(arguments)
    from ..lists import ListPlan
    from ..lists.folder import TABLE
    from ..lists.result import STATUSES
    from ..lists.run import extract_many

    names = "out", "size", "method", "periods", "planets", "plan_only", "scheduler"
    options = {name: getattr(arguments, name) for name in names}
    stars = extract_many(
        Path(arguments.targets), sectors=sectors, keep_pixels=not arguments.discard_pixels, **options
    )
    print(stars)
    if isinstance(stars, ListPlan):
        return 0
    print(f"  Table: {stars.folder / TABLE}")
    failed = stars.table[stars.table["status"] != "done"]
    for name, sector, reason in failed.iterrows("target", "sector", "message"):
        _say("failed", f"{name}{f', sector {sector}' if sector else ''}: {reason}")
    if len(failed) == len(stars.table):
        return EXIT_CODES.get(STATUSES[failed["status"][0]], EXIT_CODES[InputError])
    return PARTIAL if len(failed) else 0


def _survey(arguments: argparse.Namespace) -> int:
    _check_output(arguments)
    from ..survey import open_survey, run_survey

    options = {name: value for name, value in vars(arguments).items() if value is not None and name != "run"}
    if arguments.straps:
        options["straps"] = [one for folder in arguments.straps for one in open_survey(folder).straps]
    survey = run_survey(**options)
    tiles = survey.tiles
    done = tiles["status"] == "done"
    print(f"{len(survey):,} light curves from {done.sum():,} of {len(tiles):,} tiles: {arguments.out}")
    for tile in tiles[~done]:
        place = "sector {sector}, camera {camera}, CCD {ccd}, tile ({tile_x}, {tile_y})".format_map(tile)
        _say("failed", f"{place}: {tile['message']}")
    return 0 if done.all() else PARTIAL


def _list_sectors(arguments: argparse.Namespace) -> int:
    from .. import remote

    table = remote.list_sectors(" ".join(arguments.target), size=arguments.size)
    del table["cached"]  # scripts read these columns
    print("\n".join(table.pformat(max_lines=-1, max_width=-1)))
    return 0


def _cache(arguments: argparse.Namespace) -> int:
    from ..archive import cache

    if arguments.action == "clear":
        print(f"Freed {cache.clear() / 1e6:,.1f} MB in {cache.root()}")
    else:
        print(f"{cache.size() / 1e6:,.1f} MB in {cache.root()}")
    return 0


def _check_output(arguments: argparse.Namespace) -> None:
    """Fail before the downloads and the fit, not after them."""
    folder = Path(arguments.out).expanduser()
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(
            f"Cannot write into {folder}: {existing} is a file or read-only. Choose another --out."
        )


@contextmanager
def _writer(arguments: argparse.Namespace) -> Iterator[Callable[[Any], object]]:
    """A function that writes one sector's results. On request, the planets of all sectors follow."""
    if not arguments.planets:
        yield lambda cutout: _write_results(cutout, arguments)
        return
    from .planets import PlanetReport

    report, folder = PlanetReport(), Path(arguments.out).expanduser()
    yield lambda cutout: report.add(cutout, _write_results(cutout, arguments))
    report.write(folder, lambda new: _keep(new, folder, arguments.overwrite))


def _write_results(cutout: Any, arguments: argparse.Namespace) -> Any:
    """Write and return the target's light curve; and write the figure, and on request the other stars'."""
    from .summary import write_summary

    folder = Path(arguments.out).expanduser()
    lc = cutout.extract(method=arguments.method)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as name:
        scratch = Path(name)

        def save(curve: Any) -> Path:
            curve.to_fits(scratch)
            return _keep(next(scratch.iterdir()), folder, arguments.overwrite)

        path = save(lc)
        print(f"{lc.meta.get('LABEL')}, sector {lc.meta.get('SECTOR', 'unknown')}: {len(lc)} points")
        print(f"  light curve: {path}")
        figure = scratch / f"{path.stem}_summary.png"
        write_summary(cutout, lc, figure, method=arguments.method)
        print(f"  figure: {_keep(figure, folder, arguments.overwrite)}", flush=True)
        if arguments.max_mag is not None:
            curves = cutout.extract_all(max_mag=arguments.max_mag, method=arguments.method)
            others = [save(curve) for curve in curves if curve.meta["SOURCEID"] != lc.meta["SOURCEID"]]
            print(f"  {len(others)} more stars to T = {arguments.max_mag:g}: {folder}", flush=True)
    return lc


def _keep(new: Path, folder: Path, overwrite: bool) -> Path:
    """Move a file into the folder. An earlier file that differs stays, and the new one gets a number."""
    for number in itertools.count(1):
        path = folder / (new.name if number == 1 else f"{new.stem}-{number}{new.suffix}")
        if overwrite or not path.exists():
            return new.replace(path)
        if _same_result(new, path):
            break
    new.unlink()
    return path


def _same_result(new: Path, old: Path) -> bool:
    from astropy.io import fits

    if new.read_bytes() == old.read_bytes():
        return True
    if new.suffix != ".fits" or new.stat().st_size != old.stat().st_size:
        return False
    try:
        return bool(fits.FITSDiff(new, old, ignore_keywords=VOLATILE_CARDS, numdiffs=1).identical)
    except OSError:
        return False
