import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from tests.standin.small import GAIA_ID, SMALL, small_services
from tests.standin.waiting import PATIENCE, is_downloading, partial_files, wait_until
from tglc_nb import TGLCLightCurve, cli
from tglc_nb.archive.sizes import SMALLEST_SIDE

pytestmark = pytest.mark.slow

COMMAND = [sys.executable, "-m", "tglc_nb.cli"]


@pytest.fixture
def services():
    with small_services() as running:
        yield running


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, services):
    monkeypatch.chdir(tmp_path)

    def run_command(line):
        try:
            code = cli.main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run_command


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_demo(run, services):
    code, out, _ = run("demo --out results/demo")
    (curve,), (figure,) = Path("results/demo").glob("*.fits"), Path("results/demo").glob("*.png")
    assert code == 0 and "simulated" in out and str(curve) in out and str(figure) in out
    lc = TGLCLightCurve.read(curve)
    assert lc.meta["SIMDATA"] and np.nanmin(lc.flux / np.nanmedian(lc.flux)) < 0.92
    assert not services.requests


def test_a_file_twice_and_then_by_another_method_loses_nothing(run, services):
    SMALL.cutout(7, SMALL.ra, SMALL.dec, 20, 20).writeto("cutout.fits")
    SMALL.stars.write("gaia.csv")
    line = "extract cutout.fits --catalog gaia.csv --out out"
    assert run(f"{line} --max-mag 12")[0] == 0
    first = contents("out")
    mags = sorted(TGLCLightCurve.read(path).meta["TESSMAG"] for path in Path("out").glob("*.fits"))
    assert len(mags) > 1 and mags[-2] <= 12 and mags[-1] == pytest.approx(14.43)
    assert run(f"{line} --max-mag 12")[0] == 0 and contents("out") == first
    assert run(f"{line} --method paper")[0] == 0 and first.items() < contents("out").items()
    (second,) = Path("out").glob("*-2.fits")
    assert TGLCLightCurve.read(second).meta["METHOD"] == "paper"
    assert not services.requests


def test_a_target_with_one_sector_lost(run, services):
    services.fail("astrocut", "503", sector=8)
    code, out, err = run("extract TOI 519 --sectors 7-8 --size 16x18")
    assert code == 8 and "TOI 519, sector 7" in out and "warning: Sector 8 is left out" in err
    lc = TGLCLightCurve.read(f"hlsp_tglc_tess_ffi_gaiaid-{GAIA_ID}-s0007-cam2-ccd3_tess_v1_llc.fits")
    assert lc.meta["RADIUS"] == 0.35


@pytest.mark.parametrize(
    ("options", "side"), [("", "joint"), ("--method paper", "paper"), ("--max-mag 9", 90)]
)
def test_the_default_size_suits_what_is_asked_and_is_stated(run, services, options, side):
    side = SMALLEST_SIDE.get(side, side)
    services.fail("astrocut", "msg", times=3)
    err = run(f"extract TOI 519 --sectors 7 {options}")[2]
    assert err.startswith(f"TOI 519: downloading {side} x {side} pixels of sector 7, about ")
    assert services.asked("astrocut")[0].query["x"] == str(side)


def test_a_list_is_planned_and_then_measured_but_for_its_bad_name(run, services):
    Path("my_list.csv").write_text("Name;Note\nTOI 519;host\nNonesuch;typo\n")
    line = "extract --targets my_list.csv --out run --sectors 7 --size 12"
    code, out, _ = run(f"{line} --plan-only")
    assert code == 0 and "1 to download" in out and "Nonesuch" in out and not services.asked("astrocut")
    code, out, err = run(f"{line} --periods --discard-pixels")
    assert code == 8 and "1 light curve of 1 star" in out and "failed: Nonesuch: The name" in err
    table = Table.read("run/lightcurves.ecsv")
    assert table["Note"].tolist() == ["host", "typo"] and table["period"][0] == pytest.approx(1.265, abs=0.01)
    assert not list(Path(services.cache).rglob("tess-*.fits"))
    code, _, err = run(f"{line} --method paper")
    assert code == 3 and "method='joint', not 'paper'" in err
    assert run(line.replace("7", "9"))[0] == 5


def test_sectors_and_cache(run, services):
    code, out, _ = run("sectors 08:18:25.62 -19:39:46.0 --size 50")
    assert code == 0 and out.splitlines()[-1].split() == ["34", "2", "3", "600", "181"]
    assert services.cache in run("cache")[1] and list(Path(services.cache).rglob("*.json"))
    assert run("cache clear")[1].startswith("Freed") and not list(Path(services.cache).rglob("*.json"))


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("", 2, "COMMAND"),
        ("extract TOI 519 --sectors seven", 2, "not a sector"),
        ("extract", 2, "--targets FILE"),
        ("extract TOI 519 --targets notes.txt", 2, "either"),
        ("extract TOI 519 --periods", 2, "--periods needs --targets"),
        ("extract --targets notes.txt --max-mag 0", 2, "--max-mag is not for --targets"),
        ("extract --targets missing.csv", 3, "missing.csv"),
        ("extract missing.fits", 3, "missing.fits"),
        ("extract notes.txt --catalog notes.txt", 3, "notes.txt"),
        ("extract notes.txt --size 9", 3, "Leave out"),
        ("extract TOI 519 --out notes.txt/out", 3, "Cannot write"),
        ("extract TOI 519 --size 500", 3, "too large"),
        ("extract Nonesuch", 4, "not known"),
        ("extract TOI 519 --sector 9", 5, "sectors 7, 8, 34"),
        ("sectors TIC 218795833", 6, "status 503"),
    ],
)
def test_errors_are_one_line_with_their_own_code(run, services, line, code, words):
    Path("notes.txt").write_text("Not pixels.")
    services.fail("tic", "503", containing="Filtered")
    result, _, err = run(line)
    assert result == code and len(err.splitlines()) == 1
    assert err.startswith("tglc-nb: error: ") and words in err
    assert [path.name for path in Path().iterdir()] == ["notes.txt"]


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "extract", "--help"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "--max-mag" in done.stdout
    assert "tglc_nb.errors" in done.stderr and "numpy" not in done.stderr


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_in_a_download(services, tmp_path):
    services.fail("astrocut", "stall")
    # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
    script = "import signal, sys, tglc_nb.cli; signal.signal(2, signal.default_int_handler); "
    script += f"import tglc_nb.archive.background as b; b.CLEAN_UP_SECONDS = {PATIENCE}; "
    script += "sys.exit(tglc_nb.cli.main())"
    command = [
        sys.executable,
        "-c",
        script,
        "extract",
        "TOI 519",
        "--size",
        "12",
        "--out",
        str(tmp_path / "out"),
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: is_downloading(services) or process.poll() is not None)
            process.send_signal(signal.SIGINT)
            err = process.communicate(timeout=PATIENCE)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and "interrupted" in err and "Traceback" not in err
    assert not partial_files(services) and not (tmp_path / "out").exists()
