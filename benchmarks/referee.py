"""Running the referee's scenes, its score and the published package, which lie in ../shared."""

import json
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np

REFEREE = Path(__file__).resolve().parents[2] / "shared" / "referee"
WORK = Path(__file__).resolve().parent / "work"


def run(*command):
    return subprocess.run(
        [str(part) for part in command], check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def scene(preset, **options):
    """The folder of a scene, made on first use."""
    if not REFEREE.is_dir():
        sys.exit(f"The benchmarks need the referee's scenes in {REFEREE}.")
    flags = [f"--{name}={value}" for name, value in options.items()]
    folder = WORK / "-".join([preset, *(f"{name}{value}" for name, value in options.items())])
    if not (folder / "truth.npz").exists():
        run(sys.executable, "-B", REFEREE / "scene.py", preset, folder, *flags)
    return folder


def score(folder, method):
    return json.loads(run(sys.executable, "-B", REFEREE / "score.py", folder, "--method", method))


def run_peer(folder, python=None, **options):
    """tglc 0.8.1's curves and timings. It pins NumPy 1, so it gets an environment of its own."""
    if python is None:
        python = WORK / "peer" / "bin" / "python"
        if not python.exists():
            venv.create(WORK / "peer", with_pip=True)
        run(python, "-m", "pip", "install", "--quiet", "tglc==0.8.1")
    flags = [f"--{name}={value}" for name, value in options.items()]
    run(python, "-B", REFEREE / "peer.py", folder, folder / "peer.npz", *flags)
    return dict(np.load(folder / "peer.npz"))
