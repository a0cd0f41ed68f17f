"""What it costs to turn a star's measurements into a light curve, beside release 2.

    python benchmarks/light_curves.py

Times are the least CPU time of several rounds, for one curve. The fit and the measuring are left out.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np

SIZES = ((1100, 1800, 100), (11_000, 200, 20))  # frames, seconds, and curves in a round
ROUNDS = 5


def maker(frames, cadence):
    from tglc_nb.lightcurve import assemble

    rng = np.random.default_rng(0)
    days = 1500 + np.arange(frames) * cadence / 86400
    columns = {
        name: rng.normal(200, 2, frames).astype("f4") for name in ("psf_flux", "aperture_flux", "background")
    }
    columns |= {name: np.full(frames, 2, "f4") for name in ("psf_flux_err", "aperture_flux_err")}
    columns |= {name: np.zeros(frames, "i4") for name in ("quality", "tglc_flags", "cadenceno")}
    meta = {f"CARD{number}": 1.0 for number in range(45)} | {"ERRCORR": 0.5, "XPTIME": cadence, "SECTOR": 7}
    return lambda: assemble(days, columns, meta)


def milliseconds(work, count):
    rounds = []
    for _ in range(ROUNDS):
        start = time.process_time()
        for _ in range(count):
            work()
        rounds.append(time.process_time() - start)
    return 1e3 * min(rounds) / count


def measure():
    make = maker(*SIZES[1][:2])
    start = time.process_time()
    repr(make().calibrated())
    print(f"  the first curve of 11,000 frames, detrended and shown: {time.process_time() - start:.1f} s")
    for frames, cadence, count in SIZES:
        make = maker(frames, cadence)
        plain = milliseconds(lambda make=make: make().flux, count)
        whole = milliseconds(lambda make=make: list(make().itercols()), count)
        tracemalloc.start()
        kept = make()
        size = tracemalloc.get_traced_memory()[0] / len(kept)
        tracemalloc.stop()
        print(f"  {frames:,} frames: {plain:.2f} ms and {size:.0f} bytes a frame; all read, {whole:.2f} ms")


if __name__ == "__main__":
    if sys.argv[1:] == ["measure"]:
        measure()
    else:
        from referee import WORK
        from versions import RELEASE, ROOT, export

        for name, tree in (("release 2", export(RELEASE, WORK / "release-2")), ("now", ROOT)):
            if tree is None:
                continue
            with tempfile.TemporaryDirectory() as empty_cache:
                print(name, flush=True)
                variables = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": empty_cache}
                subprocess.run(
                    [sys.executable, "-W", "ignore", __file__, "measure"], env=variables, check=True
                )
