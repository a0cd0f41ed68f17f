"""Draw the figures of docs/methods.md, from one simulated field with all the simulator's effects,
and the README's, from a real file in ../shared.

python docs/make_figures.py
"""

import io
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from astropy.table import Table
from matplotlib.colors import LogNorm
from PIL import Image
from scipy.ndimage import median_filter

from tglc_nb import TGLCCutout, TGLCFlags, TGLCWarning
from tglc_nb.cutout.fit import fitted_field
from tglc_nb.display import BLUE, GREY, ORANGE, VERMILION

IMAGES = Path(__file__).resolve().parent / "images"
YOUNG_STARS, TIC = IMAGES.parents[2] / "shared" / "data" / "ic2391", 93836256
TIME, FLUX = "Time [BTJD]", "Flux [e-/s]"


def panels(*widths):
    return plt.subplots(1, len(widths), figsize=(11, 2.9), width_ratios=widths, layout="constrained")[1]


def show(ax, image, title, unit="e-/s", signed=None, **style):
    if signed:
        style = {"cmap": "RdBu_r", "vmin": -signed, "vmax": signed}
    plt.colorbar(ax.imshow(image, origin="lower", **style), label=unit, shrink=0.9)
    ax.set(title=title, xlabel="x [pixels]")


def static_scene(cutout, solution):
    axes, scene, shape = panels(1, 1, 1), solution.scene, solution.field.shape
    mean, model = (image.reshape(shape) for image in (solution.baseline.mean, scene.sky + scene.starlight))
    scale = LogNorm(mean.min(), mean.max())
    show(axes[0], mean, "Mean of the dark frames", norm=scale)
    show(axes[1], model, "Stars and sky", norm=scale)
    show(axes[2], mean - model, "What is left", signed=10)


def drift(cutout, solution):
    axes, learnt = panels(2, 1, 1), solution.learnt
    maps = solution.frame_model.drift.maps
    for mode, colour, ax in zip((1, 2), (BLUE, ORANGE), axes[1:], strict=True):
        axes[0].plot(learnt.bin_time, learnt.modes[mode], ".", ms=2, color=colour, label=f"Mode {mode}")
        show(ax, maps[:, mode].reshape(solution.field.shape), f"Map of mode {mode}", signed=10)
    axes[0].set(title="Two modes of the drift", xlabel=TIME, ylabel="Θ")
    axes[0].legend(markerscale=4)


def sky(cutout, solution):
    axes, fit, lc = panels(2, 1, 1), cutout.fit(), cutout.extract()
    frame = int(np.argmin(np.abs(lc.time.value - lc.time.value[-1] + 1.2)))
    axes[0].plot(lc.time.value, lc.background.value, ".", ms=2, color=BLUE)
    axes[0].axvline(lc.time.value[frame], color=GREY)
    axes[0].set(title="The sky at the target", xlabel=TIME, ylabel="e-/s in a pixel")
    show(axes[1], fit.background(frame).value, "Fitted sky in that frame")
    left = fit.residual(frame).value - solution.scene.residual.reshape(solution.field.shape)
    show(axes[2], left, "What is left, beyond step 2", signed=5)


def asteroids(cutout, solution):
    image, curve = panels(1, 3)
    image.imshow(
        solution.baseline.mean.reshape(solution.field.shape), origin="lower", cmap="Greys", norm="log"
    )
    image.autoscale(False)
    for mover in cutout.fit().movers:
        image.plot(*([mover[f"{axis}_start"], mover[f"{axis}_stop"]] for axis in "xy"), color=VERMILION, lw=1)
    image.set(title="Tracks found", xlabel="x [pixels]")
    paper = {lc.meta["SOURCEID"]: lc for lc in cutout.extract_all(method="paper", progress=False)}

    def excess(lc):
        flux = paper[lc.meta["SOURCEID"]].flux.value - lc.flux.value
        return flux - median_filter(np.nan_to_num(flux), 75)

    def rise(lc):
        flagged = (lc.tglc_flags & TGLCFlags.ASTEROID > 0) & solution.baseline.dark
        return np.where(flagged, np.nan_to_num(excess(lc)), 0)

    faint = [lc for lc in cutout.extract_all(progress=False) if lc.meta["TESSMAG"] > 14.5]
    lc = max((lc for lc in faint if not lc.meta["NEAREDGE"]), key=lambda lc: rise(lc).max())
    time, before = lc.time.value, lc.flux.value + excess(lc)
    near = np.abs(time - time[rise(lc).argmax()]) < 0.8
    flagged = near & (lc.tglc_flags & TGLCFlags.ASTEROID > 0)
    curve.plot(time[near], before[near], ".", color=ORANGE, label="Paper's method, at the same level")
    curve.plot(time[near & ~flagged], lc.flux.value[near & ~flagged], ".", color=BLUE, label="Joint method")
    curve.plot(time[flagged], lc.flux.value[flagged], "x", color=BLUE, label="The same, flagged")
    curve.set(title=f"An asteroid passes a star of T = {lc.meta['TESSMAG']:.1f}", xlabel=TIME, ylabel=FLUX)
    curve.legend()


def neighbours(cutout, solution):
    for ax, method, colour in zip(panels(1, 1), ("paper", "joint"), (ORANGE, BLUE), strict=True):
        lc = cutout.extract(cutout.truth.neighbour, method=method)
        ax.plot(lc.time.value[lc.good], lc.flux.value[lc.good], ".", ms=2, color=colour)
        ax.set(title=f'A steady star beside a binary, method="{method}"', xlabel=TIME, ylabel=FLUX)


def slow_part(cutout, solution):
    star, (parts, whole) = cutout.truth.pulsator, panels(1, 1)
    lc, modes = cutout.extract(star), solution.frame_model.modes()
    time, flux, design = lc.time.value[lc.good], lc.flux.value[lc.good], modes[:, lc.good]
    pixel = np.ravel_multi_index([round(lc.meta[f"{axis}_PIXEL"]) for axis in "YX"], solution.field.shape)
    parts.plot(time, solution.frame_model.drift.maps[pixel, 1:] @ design[1:], ".", ms=2, color=ORANGE)
    parts.set(title=f"Drift in the central pixel of a star of T = {lc.meta['TESSMAG']:.1f}", xlabel=TIME)
    off = flux - np.median(flux / cutout.truth.flux(star, time)) * cutout.truth.flux(star, time)
    whole.plot(time, off, ".", ms=2, color=BLUE)
    whole.axhspan(
        -lc.meta["SLOW_ERR"], lc.meta["SLOW_ERR"], color=GREY, alpha=0.5, label="SLOW_ERR", zorder=3
    )
    whole.set(title="Its flux less the truth", xlabel=TIME)
    whole.sharey(parts)
    whole.legend()
    parts.set(ylabel="e-/s")


def real_star():
    stars = Table.read(YOUNG_STARS / "stars.csv")
    stars = stars[stars["field"] == TIC]["ID", "ra", "dec", "Tmag"]
    cutout = TGLCCutout.read(YOUNG_STARS / f"tic{TIC}.fits.gz", stars)
    lc, cube = cutout.extract(TIC), cutout.flux.value
    image, (x, y) = np.median(cube, axis=0), (round(lc.meta[f"{axis}_PIXEL"]) for axis in "XY")
    sky = cube[:, image <= np.quantile(image, 0.25)].mean(axis=1)
    plain = cube[:, y - 1 : y + 2, x - 1 : x + 2].sum(axis=(1, 2)) - 9 * sky
    _, axes = plt.subplots(2, figsize=(9, 4.2), sharex=True, layout="constrained")
    curves = {"A plain 3 x 3 sum, less the sky": (plain, GREY), "tglc_nb": (lc.flux.value, BLUE)}
    for ax, (title, (flux, colour)) in zip(axes, curves.items(), strict=True):
        ax.plot(lc.time.value[lc.good], flux[lc.good], ".", ms=2.5, color=colour)
        ax.set_title(title, loc="left", fontsize="medium")
        ax.set(ylabel=FLUX)
    axes[0].set_title(f"TIC {TIC}, T = {lc.meta['TESSMAG']:.1f}, sector 8", loc="right", fontsize="medium")
    axes[1].set(xlabel=TIME)


def save(name):
    drawn = io.BytesIO()
    plt.savefig(drawn, dpi=90)
    plt.close()
    picture = Image.open(drawn).convert("RGB")
    picture = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(IMAGES / f"{name.replace('_', '-')}.png", optimize=True)


def main():
    warnings.simplefilter("ignore", TGLCWarning)
    cutout = TGLCCutout.demo(size=50, effects="all")
    solution = fitted_field(cutout.fit(progress=False)).solution
    for draw in (static_scene, drift, sky, asteroids, neighbours, slow_part):
        draw(cutout, solution)
        save(draw.__name__)
    if YOUNG_STARS.is_dir():
        real_star()
        save("real_star")


if __name__ == "__main__":
    main()
