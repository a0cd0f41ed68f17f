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
