"""Time and memory for one light curve from a 90 x 90 cutout of 1,100 and of 11,000 frames. Linux only."""

import gc
import json
import re
import subprocess
import sys
import time
from pathlib import Path

from referee import scene


def extract(folder, method):
    from tglc_nb import TGLCCutout

    began = time.perf_counter()
    TGLCCutout.read(Path(folder) / "cutout.fits", Path(folder) / "gaia.csv").extract(method=method)
    print(json.dumps(time.perf_counter() - began))
    gc.collect()  # freeing the cutout counts too


def measure(folder, method):
    """Seconds, imports aside, and the peak of the process's own memory in MB, mapped files aside."""
    peak = 0
    with subprocess.Popen(
        [sys.executable, "-W", "ignore", __file__, folder, method], stdout=subprocess.PIPE
    ) as child:
        while child.poll() is None:
            found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{child.pid}/status").read_text())
            peak = max(peak, int(found[1]) if found else 0)
            time.sleep(0.01)
        return json.loads(child.stdout.read()), peak / 1024


def main():
    short, long = scene("crowded"), scene("crowded", frames=11000, cadence=200)
    for method in ("paper", "joint"):
        (brief, little), (lasting, much) = (measure(folder, method) for folder in (short, long))
        print(
            f"{method}: 1,100 frames {brief:.1f} s, {little:.0f} MB; "
            f"11,000 frames {lasting:.1f} s ({lasting / brief:.1f} times), {much:.0f} MB"
        )


if __name__ == "__main__":
    extract(*sys.argv[1:]) if len(sys.argv) > 1 else main()
