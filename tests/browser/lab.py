"""A real JupyterLab under a hub's URL prefix, and a Chromium that can reach nothing else."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import nbformat
import numpy as np

PREFIX = "/user/astronomer/"
PATIENCE = 120  # s, for any one thing on a loaded machine
LAPTOP = {"width": 1280, "height": 900}
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "extensionmanager-extension/plugin": {"enabled": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
}
_HELPERS = """
window.notebookPanel = () => [...window.jupyterapp.shell.widgets("main")].find(w => w.content?.widgets);
window.plotViews = name => !window.Bokeh ? [] : [...Bokeh.index.all_views()].filter(
    view => view.model.name === name && view.el.offsetWidth > 0 && view.has_finished());
window.layerValues = (layer, column, index) => {
    const source = plotViews(layer.split(".")[0]).at(index)?.model.document?.get_model_by_name(layer);
    const values = source && [...source.data[column]].flatMap(v => ArrayBuffer.isView(v) ? [...v] : [v]);
    return values && values.map(value => Number.isNaN(value) ? null : value);
};
"""


def find_chromium():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@dataclass
class Lab:
    url: str
    token: str
    folder: Path
    browser: object

    @contextmanager
    def notebook(self, name, *cells, viewport=LAPTOP):
        """Write a notebook and open it, with a fresh kernel, in a fresh browser profile."""
        spec = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
        path = self.folder / f"{name}.ipynb"
        nbformat.write(
            nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)), metadata=spec), path
        )
        with self.browser.new_context(viewport=viewport) as context:
            notebook = Notebook(context, self.url, path)
            notebook.page.goto(f"{self.url}lab/workspaces/{name}/tree/{path.name}?token={self.token}")
            notebook.wait_for_kernel()
            yield notebook
            notebook.page.evaluate("notebookPanel().sessionContext.shutdown()")


@contextmanager
def jupyterlab(scratch):
    """Start the server and the browser. All their files go under `scratch`."""
    from playwright.sync_api import sync_playwright

    scratch, token = Path(scratch), secrets.token_hex(16)
    folder = scratch / "notebooks"
    folder.mkdir(parents=True)
    for name, values in SETTINGS.items():
        file = scratch / "JUPYTERLAB_SETTINGS_DIR" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(values))
    homes = "JUPYTER_CONFIG_DIR JUPYTER_DATA_DIR JUPYTER_RUNTIME_DIR JUPYTERLAB_SETTINGS_DIR"
    homes += " JUPYTERLAB_WORKSPACES_DIR IPYTHONDIR TGLC_NB_CACHE"
    environment = os.environ | {name: str(scratch / name) for name in homes.split()}
    options = {
        "ServerApp.ip": "127.0.0.1",
        "ServerApp.port": 0,
        "ServerApp.base_url": PREFIX,
        "ServerApp.root_dir": folder,
        "ServerApp.allow_root": True,
        "ServerApp.terminals_enabled": False,
        "LabApp.expose_app_in_browser": True,
        "LabApp.extension_manager": "readonly",
        "LabApp.news_url": None,
        "LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
    }
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        "--no-browser",
        *(f"--{k}={v}" for k, v in options.items()),
    ]
    log = scratch / "server.log"
    with log.open("w") as output:
        server = subprocess.Popen(
            command, env=environment | {"JUPYTER_TOKEN": token}, stdout=output, stderr=output
        )
    try:
        url = _address(server, log)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=find_chromium(), args=CHROMIUM_FLAGS)
            yield Lab(url, token, folder, browser)
            browser.close()
    finally:
        server.terminate()
        try:
            server.wait(30)
        except subprocess.TimeoutExpired:
            server.kill()


def _address(server, log):
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        if found := re.search(rf"http://127\.0\.0\.1:[1-9]\d*{PREFIX}", log.read_text()):
            return found.group()
        time.sleep(0.1)
    raise RuntimeError(f"JupyterLab did not start:\n{log.read_text()}")


class Notebook:
    """An open notebook. `problems` collects console errors, and requests for anything but the server."""

    def __init__(self, context, url, path):
        self.path, self.problems = path, []
        context.set_default_timeout(1000 * PATIENCE)
        context.add_init_script(_HELPERS)
        context.route(re.compile(rf"^(?!{re.escape(url)})"), self._refuse)
        self.page = context.new_page()
        self.page.on("pageerror", lambda error: self.problems.append(error.stack or str(error)))
        self.page.on("console", self._logged)

    def _refuse(self, route):
        self.problems.append(f"request for {route.request.url}")
        route.abort()

    def _logged(self, message):
        if message.type == "error":
            self.problems.append(f"{message.text} ({message.location['url']})")

    def command(self, name, **arguments):
        self.page.evaluate(
            "([name, args]) => jupyterapp.commands.execute(name, args).then(() => null)", [name, arguments]
        )

    def wait_for_kernel(self):
        self.page.wait_for_function(
            "window.jupyterapp && notebookPanel()?.sessionContext.session?.kernel?.status === 'idle'"
        )
        self.page.evaluate("jupyterapp.restored.then(() => jupyterapp.shell.collapseLeft())")
        self.page.locator("#jupyterlab-splash").wait_for(state="detached")

    def run_all(self):
        self.command("notebook:run-all-cells")
        errors = self.page.locator("[data-mime-type='application/vnd.jupyter.error'], .jp-OutputArea-error")
        assert not errors.count(), errors.all_inner_texts()

    def save(self):
        self.page.evaluate("notebookPanel().context.save()")

    def reload(self):
        self.save()
        self.page.reload()
        self.wait_for_kernel()

    def python(self, expression):
        """The JSON-able value of `expression` in the kernel, once all that was sent before is done."""
        code = f"__import__('json').dumps({expression}, default=lambda value: value.tolist()).encode().hex()"
        reply = self.page.evaluate(
            """code => notebookPanel().sessionContext.session.kernel.requestExecute(
                {code: "", silent: true, user_expressions: {value: code}}).done
                .then(reply => reply.content.user_expressions.value)""",
            code,
        )
        assert reply["status"] == "ok", reply
        return json.loads(bytes.fromhex(reply["data"]["text/plain"].strip("'")))

    def plotted(self, layer, column="y", view=0):
        """What the browser holds in a column of a layer, named "plot.layer", once it is on screen."""
        found = self.page.wait_for_function("a => layerValues(...a)", arg=[layer, column, view])
        return found.json_value()

    def wait_for_plot(self, layer, expression, column="y", view=0):
        """Wait until the browser shows the array that `expression` gives in the kernel, and return it."""
        deadline = time.monotonic() + PATIENCE / 2
        while True:
            shown = np.array(self.plotted(layer, column, view), float)
            expected = np.array(self.python(expression), float).ravel()
            if shown.shape == expected.shape and np.allclose(shown, expected, rtol=1e-6, equal_nan=True):
                return shown
            assert time.monotonic() < deadline, f"{layer} shows {shown}, not {expected}"

    def position(self, plot, x, y, view=0):
        """The place on the page of a point in data coordinates, once the plot has stopped moving."""
        found = self.page.wait_for_function(
            """([name, x, y, index]) => {
                const view = plotViews(name).at(index);
                if (!view) return null;
                view.el.scrollIntoView({block: "center"});
                const box = view.canvas_view.el.getBoundingClientRect();
                const {x_scale, y_scale} = view.frame;
                const at = [box.left + x_scale.compute(x), box.top + y_scale.compute(y)];
                window.steady = String(at) === window.lastPosition ? window.steady + 1 : 0;
                window.lastPosition = String(at);
                return window.steady > 2 && !(window.steady = 0) && at;
            }""",
            arg=[plot, x, y, view],
        )
        return found.json_value()

    def click(self, plot, x, y, view=0):
        self.page.mouse.click(*self.position(plot, x, y, view))

    def drag(self, plot, start, end, y):
        first, last = self.position(plot, start, y), self.position(plot, end, y)
        self.page.mouse.move(*first)
        self.page.mouse.down()
        self.page.mouse.move(*last, steps=5)
        self.page.mouse.up()

    def in_view(self, selector, text):
        """Whether a message is on the screen, with nothing over it."""
        self.wait_for_text(selector, text)
        return (
            self.shown(selector)
            .filter(has_text=text)
            .first.evaluate(
                """element => {
                const box = element.getBoundingClientRect();
                return element.contains(document.elementFromPoint(box.left + 20, box.top + box.height / 2));
            }"""
            )
        )

    def shown(self, selector):
        return self.page.locator(f".tglc {selector}").filter(visible=True)

    def control(self, label):
        """The visible control with this label."""
        return self.shown(".widget-inline-hbox").filter(has=self.page.get_by_text(label, exact=True))

    def choose(self, label, option):
        self.control(label).locator("select").select_option(label=option)

    def type(self, label, text):
        box = self.control(label).locator("input")
        box.fill(text)
        box.press("Enter")

    def slide(self, label, share):
        """Click a slider's track, `share` of the way along it."""
        track = self.control(label).locator(".noUi-base")
        box = track.bounding_box()
        track.click(position={"x": share * box["width"], "y": box["height"] / 2}, force=True)

    def press(self, text):
        self.shown("button").get_by_text(text, exact=True).click()

    def open_tab(self, title):
        tab = self.shown(".lm-TabBar-tab").filter(has_text=title)
        if not tab.count():  # it is in the group
            self.shown(".lm-TabBar-tab").filter(has_text="Photometry").first.click()
        tab.last.click()  # a sector's explorer has tabs of the same names as the stitched curve

    def wait_for_text(self, selector, text):
        self.shown(selector).filter(has_text=text).first.wait_for()

    def set_theme(self, name):
        self.command("apputils:change-theme", theme=name)
        self.page.locator(f"body[data-jp-theme-name='{name}']").wait_for(state="attached")
        self.page.locator("#jupyterlab-splash").wait_for(state="detached")
