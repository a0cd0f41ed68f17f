"""How long the widgets take on the kernel's side, how much they send, and the prior sweep's time.

python benchmarks/widgets.py [--size 90] [--frames 11000] [--repeats 7] [--cpu]
python benchmarks/widgets.py --stitched 13 [--first-sector 56] [--repeats 7] [--cpu]

Clicks arrive as the browser's own messages, and everything that goes back is serialised as a kernel
would. For work that is done once, it says how often the progress bar moved. The field is simulated,
at the paper's crowded density. It needs about 3 GB of memory.
"""

import argparse
import json
import time
import warnings

import comm
import numpy as np

from tglc_nb import TGLCCutout, TGLCWarning, explore
from tglc_nb.widgets.workbenches import sector_sources

TARGET_MS, SWEEP_TARGET_S, OPENING_TARGET_S = 150, 2, 2
STITCHED_TARGET_MS = 300
HEADS = f"{'':48}{'median ms':>10}{'worst ms':>10}{'kB sent':>10}{'bar moves':>10}"


class CountingComm(comm.base_comm.BaseComm):
    sent = 0
    bars = 0  # progress bars with a share that is done

    def publish_msg(self, msg_type, data=None, metadata=None, buffers=None, **keys):
        text = json.dumps(data)
        CountingComm.bars += "<progress value" in text
        CountingComm.sent += len(text) + sum(len(bytes(buffer)) for buffer in buffers or [])


def happen(plot, name, **values):
    entries = [["model", {"id": plot.figure.id}], *map(list, values.items())]
    event = {"type": "event", "name": name, "values": {"type": "map", "entries": entries}}
    message = {"event": "jsevent", "kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": event}
    plot.widget._handle_custom_msg(message, [])


def tap(plot, x, y):
    happen(plot, "tap", sx=0, sy=0, x=float(x), y=float(y))


def setter(name, values):
    return lambda widget, n: setattr(widget, name, values[n % len(values)])


def stitched_actions(start):
    """As `actions`, for the tabs of a stitched curve that begins at the BTJD `start`."""

    def drag(widget, n):
        ends = [["type", "rect"], ["x0", start + 3 * n + 1], ["x1", start + 3 * n + 2]]
        happen(widget._curve, "selectiongeometry", geometry={"type": "map", "entries": ends}, final=True)

    def zoom(widget, n):
        happen(widget._curve, "rangesupdate", x0=start, x1=start + 10 + 20 * n, y0=0.9, y1=1.1)

    return {
        "curve": {
            "show flagged points": setter("flagged", [True, False]),
            "zoom": zoom,
            "drag a mask": drag,
            "undo it": lambda widget, n: widget._undo.click(),
            "type a period": setter("period", [1.2, 1.3]),
        },
        "periodogram": {"click a peak": lambda widget, n: tap(widget._plot, 0.3 + n / 10, 0)},
        "transit": {"slider": setter("impact", [0.5, 0.7]), "type a period": setter("period", [1.2, 1.3])},
        "compare": {"type a period": setter("period", [1.4, 1.5])},
    }


def actions(explorer, stars):
    """For each tab: what is done, as a function of the repeat's number."""
    x, y = explorer._scene.cutout.truth.position(explorer.star)

    def frame_of(layer):
        def step(widget, n):
            widget.layer, widget.frame = layer, 20 + n

        return step

    def click_star(widget, n):
        tap(widget._image, stars["x"][n], stars["y"][n])

    def click_point(widget, n):
        tap(widget._curve, *widget._by_frame[:2, 30 + 9 * n])

    def click_precision(widget, n):
        star = widget.precision.table[n]
        tap(widget._top, star["tess_mag"], 1e6 * star["weighted"])

    def fold(widget, n):
        widget.detrend, widget.period = True, 1.2 + n / 100

    return {
        "field": {
            "click a star": click_star,
            "click a point": click_point,
            **{f"frame slider, {layer}": frame_of(layer) for layer in ("model", "residual", "epsf", "image")},
            "flux column": setter("column", ["psf_flux", "flux"]),
            "period, detrended": fold,
            "click a star, detrended and folded": click_star,
        },
        "period": {"click a peak": lambda widget, n: tap(widget._plot, 0.3 + n / 10, 0)},
        "compare": {},
        "aperture": {"click a pixel": lambda widget, n: tap(widget._image, x + 2, y + n % 3 - 1)},
        "precision": {"click a star": click_precision},
        "weights": {"slider": setter("weight", [0.2, 0.7])},
        "priors": {"slider": setter("prior", [1e-4, 0.1])},
        "transit": {"slider": setter("impact", [0.5, 0.7])},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=90)
    parser.add_argument("--frames", type=int, default=11_000)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--method", default="joint", choices=["joint", "paper"])
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    parser.add_argument("--stitched", type=int, metavar="SECTORS", help="time tglc_nb.explore() instead")
    parser.add_argument("--first-sector", type=int, default=56, help="from 56 on, frames come every 200 s")
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter
    warnings.simplefilter("ignore", TGLCWarning)
    comm.create_comm = CountingComm

    def timed(work, *arguments):
        CountingComm.sent, CountingComm.bars, start = 0, 0, clock()
        work(*arguments)
        return clock() - start, CountingComm.sent

    def once(name, work, *arguments):
        seconds, sent = timed(work, *arguments)
        print(f"{name:48}{1e3 * seconds:10.0f}{'':10}{sent / 1e3:10.0f}{CountingComm.bars:10}", flush=True)

    def repeated(tab, widget, steps):
        for name, step in steps.items():
            seconds, sent = np.transpose([timed(step, widget, n) for n in range(options.repeats)])
            if not sent.all() or "tglc-error" in widget._outcome.value:
                raise RuntimeError(f"{tab}: {name} did nothing. {widget._outcome.value}")
            figures = 1e3 * np.median(seconds), 1e3 * seconds.max(), sent.max() / 1e3
            print(f"{tab + ': ' + name:48}" + "".join(f"{figure:10.0f}" for figure in figures), flush=True)

    if options.stitched:
        sector_sources.SIMULATED_SECTORS = range(
            options.first_sector, options.first_sector + options.stitched
        )
        sector_sources.SIMULATED_SIZE = 11  # which no redraw depends on
        sectors = explore()
        sectors.simulate()
        sectors.get()
        lc = sectors.lightcurve
        print(f"{options.stitched} sectors, {len(lc):,} points. Target: {STITCHED_TARGET_MS} ms\n{HEADS}")
        for tab, steps in stitched_actions(float(lc.time.value[0])).items():
            if tab != "curve":
                once(f"{tab}: (opening the tab)", getattr, sectors, tab)
            repeated(tab, sectors if tab == "curve" else getattr(sectors, tab), steps)
        return

    short = TGLCCutout.demo(size=options.size, density=1.2)
    short.extract(method="paper")
    seconds, _ = timed(short.sweep_priors, short.truth.neighbour)
    print(f"30 priors for one star over 1,100 frames: {seconds:.2f} s (target {SWEEP_TARGET_S} s)\n")

    cutout = TGLCCutout.demo(size=options.size, frames=options.frames, sector=61, density=1.2)
    cutout.fit(options.method)
    explorer = cutout.explore(method=options.method)
    stars = cutout.stars
    stars = stars[
        (np.minimum(stars["x"], stars["y"]) > 3) & (np.maximum(stars["x"], stars["y"]) < options.size - 4)
    ]
    print(f"{options.size} x {options.size} pixels, {options.frames:,} frames")
    print(
        f"Targets: {TARGET_MS} ms for a click; {OPENING_TARGET_S} s to open Precision, and a bar beyond that"
    )
    print(HEADS)
    for tab, steps in actions(explorer, stars).items():
        explorer.star = cutout.target_id
        if tab != "field":
            once(f"{tab}: (opening the tab)", setattr, explorer, "tab", tab)
        repeated(tab, getattr(explorer, tab), steps)
    once("period: is this signal on this star?", explorer.period.which_star_varies)
    once("field: mark the variables", setattr, explorer.field, "marks", "variables")


if __name__ == "__main__":
    main()
