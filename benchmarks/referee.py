"""Scenes with known truth, and their score: the referee's if ../shared is there, else the simulator's."""

import json
import subprocess
import sys
import venv
from functools import cache
from pathlib import Path

import numpy as np

SHARED = Path(__file__).resolve().parents[2] / "shared"
REFEREE = SHARED / "referee"
WORK = Path(__file__).resolve().parent / "work"


def run(*command):
    return subprocess.run(
        [str(part) for part in command], check=True, stdout=subprocess.PIPE, text=True
    ).stdout


@cache
def uses_referee():
    """Also says, once, whose scenes these are."""
    found = REFEREE.is_dir()
    source = (
        "the referee's, with the mission's PRFs" if found else "tglc_nb.simulate's, as ../shared is absent"
    )
    print(f"The scenes are simulated: {source}.", flush=True)
    return found


def scene(preset, **options):
    """The folder of a scene's cutout.fits, gaia.csv and truth.npz, made on first use."""
    parts = [preset, *(f"{name}{value}" for name, value in options.items())]
    folder = WORK / "-".join(parts if uses_referee() else ["simulated", *parts])
    if (folder / "truth.npz").exists():
        return folder
    if uses_referee():
        flags = [f"--{name}={value}" for name, value in options.items()]
        run(sys.executable, "-B", REFEREE / "scene.py", preset, folder, *flags)
    else:
        import simulated

        simulated.write_scene(folder, preset, **options)
    return folder


def score(folder, method):
    if uses_referee():
        return json.loads(run(sys.executable, "-B", REFEREE / "score.py", folder, "--method", method))
    import simulated

    return simulated.score(folder, method)


def run_peer(folder, python=None, **options):
    """tglc 0.8.1's curves and timings, or None. It pins NumPy 1, so it gets an environment of its own."""
    if not uses_referee():
        print("tglc 0.8.1 is left out: the script that drives it is the referee's.")
        return None
    if python is None:
        python = WORK / "peer" / "bin" / "python"
        if not python.exists():
            venv.create(WORK / "peer", with_pip=True)
        run(python, "-m", "pip", "install", "--quiet", "tglc==0.8.1")
    flags = [f"--{name}={value}" for name, value in options.items()]
    run(python, "-B", REFEREE / "peer.py", folder, folder / "peer.npz", *flags)
    return dict(np.load(folder / "peer.npz"))
