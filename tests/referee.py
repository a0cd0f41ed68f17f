"""The referee's scenes and scores, run as the commands that they are."""

import json
import subprocess
import sys


def _run(shared, script, *arguments):
    command = [sys.executable, "-B", str(shared / "referee" / script), *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def make_scene(shared, folder, preset, **options):
    _run(shared, "scene.py", preset, folder, *(f"--{name}={value}" for name, value in options.items()))


def score(shared, folder, method):
    return json.loads(_run(shared, "score.py", folder, "--method", method))


def cotrended_score(shared, folder):
    """The command has no such option, and its function has."""
    code = (
        "import json, pathlib, sys, numpy, score; scene = pathlib.Path(sys.argv[1]); "
        "print(json.dumps(score.run_product(scene, dict(numpy.load(scene / 'truth.npz')), cotrend=True)))"
    )
    command = [sys.executable, "-B", "-c", code, str(folder)]
    done = subprocess.run(command, check=True, capture_output=True, text=True, cwd=shared / "referee")
    return json.loads(done.stdout)
