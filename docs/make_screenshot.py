"""Make the README's picture of the explorer, in a real JupyterLab. It needs the dev extra and Chromium.

python docs/make_screenshot.py
"""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
CELLS = "from tglc_nb import TGLCCutout\n\ncutout = TGLCCutout.demo()", "cutout.explore()"


def main():
    sys.path.insert(0, str(DOCS.parent))
    from tests.browser.lab import jupyterlab

    with (
        tempfile.TemporaryDirectory() as scratch,
        jupyterlab(scratch) as lab,
        lab.notebook("demo", *CELLS) as notebook,
    ):
        notebook.run_all()
        notebook.type("Epoch [BTJD]", "1493.14235")
        notebook.type("Fold on period [d]", "1.2652328")
        notebook.wait_for_text(".tglc-code", "fold")
        time, flux = (notebook.plotted("field-curve.good", axis) for axis in "xy")
        notebook.click("field-curve", time[flux.index(min(flux))], min(flux))
        notebook.page.wait_for_function(
            "y => layerValues('field-curve.frame', 'y', 0)[0] === y", arg=min(flux)
        )
        notebook.page.mouse.move(
            *notebook.position("field", *notebook.python("cutout.truth.position(cutout.truth.binary)"))
        )
        notebook.page.get_by_text("TESS magnitude 11.50").wait_for()
        notebook.page.evaluate("document.activeElement.blur()")
        picture = Image.open(io.BytesIO(notebook.page.locator(".tglc").first.screenshot()))
    path = DOCS / "images" / "explorer.png"
    path.parent.mkdir(exist_ok=True)
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE).save(
        path, optimize=True
    )
    print(f"{path}: {path.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
