"""Each tutorial's CPU time and peak memory, on its simulated data, in a fresh kernel. It needs Linux."""

import argparse
import json
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).resolve().parents[1] / "notebooks").glob("*.ipynb"))
# Seconds of CPU so far, the compiler's included, and the kernel's peak memory in MB.
PROBE = """print([
    sum(__import__("os").times()[:4]),
    int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024,
])"""


def measure(path):
    notebook = nbformat.read(path, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    cells[0].source = cells[0].source.replace("tglc_nb.services_answer()", "False")
    probes = [nbformat.v4.new_code_cell(PROBE) for _ in cells]
    notebook.cells = [cell for pair in zip(cells, probes, strict=True) for cell in pair]
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, store_widget_state=False, resources={"metadata": {"path": folder}}).execute()
    seconds, memory = zip(*(json.loads(probe.outputs[0].text) for probe in probes), strict=True)
    steps = zip(cells, (0, *seconds), seconds, strict=False)
    sampling = sum(end - start for cell, start, end in steps if "sampling" in cell.metadata.get("tags", []))
    return seconds[-1] - sampling, sampling, memory[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=NOTEBOOKS)
    print(f"{'':32}{'CPU (s)':>9}{'sampling (s)':>14}{'peak (MB)':>11}")
    for path in parser.parse_args().notebooks:
        seconds, sampling, memory = measure(path)
        print(f"{path.name:32}{seconds:9.0f}{sampling:14.0f}{memory:11.0f}", flush=True)


if __name__ == "__main__":
    main()
