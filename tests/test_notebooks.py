"""Each tutorial runs on its real target and on the simulator, and the site is built from them."""

import re
import runpy
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync

from tests.standin import TOI_519, Field, refusing, running
from tglc_nb.simulate import Planet, SimulatedStar
from tglc_nb.simulate.signals import eclipsing_binary
from tglc_nb.transits import PAPER_PLANETS

pytestmark = pytest.mark.slow

build = SimpleNamespace(**runpy.run_path(str(Path(__file__).resolve().parents[1] / "docs" / "build.py")))
NAMES = [path.name for path in build.NOTEBOOKS]
# The warnings that a notebook's text explains, by its number.
EXPLAINED = {"05": ["The period is ambiguous"]}
EXPLAINED_IF_REAL = ["was observed in sectors", "Gaia DR3 has no star at SN 2018fhw", "no star at NGC 2516"]
FULL_SAMPLING, SHORT_SAMPLING = "draws=1000", "draws=60, tune=60"
FROM_SHORT_SAMPLING = [
    "R-hat is",
    "independent ones",
    "The sampler diverged",
    "Too few points to create valid contours",
]
SHORT = {"frames": 300, "density": 0.4}
DRAWS_A_FIGURE = re.compile(r"\.(plot|plot_corner|scatter|imshow|diagnose)\(")
# What the notebook must have found, in its own variables. The truth is the simulator's.
TRUE_OF_THE_RESULT = {
    "01": "abs(planet.period - 1.2652328) < 3e-4 and abs(planet.radius_ratio - 0.304) < 0.03 "
    "and cutout.target_id in variables['source_id'] and (TARGET is None or 7 in sectors.sectors)",
    "02": "0.015 < fit.straps.max() < 0.025 and powers.mad[0] > powers.mad[10]",
    "03": "np.nanmedian(joint.table['weighted'] / paper.table['weighted']) < 1",
    "04": "abs(np.median(lc['psf_flux'] / lc['aperture_flux']) - 1) < 0.01",
    "05": "sweep.helps and source.source_id == sweep.neighbour.meta['SOURCEID'] != star "
    "and joint[joint.good].flux.std() < floated[floated.good].flux.std() < fixed[fixed.good].flux.std()",
    "06": "len(fits) == 5 and all("
    "abs(f.radius_ratio - k.radius_ratio) < 3 * f.estimates['radius_ratio'].error for k, f in fits.items())",
    "07": "abs(period.value - 1.2652328) < 1e-3 and supernova.flux[-99:].mean().value > 50 "
    "and variable.calibrated().flux.std() < 0.3 * variable.normalize().flux.std()",
    "08": "by_scatter.table['precision'].argmin() == 2 and len(comparison.table) == (6 if TARGET else 3) "
    "and comparison.table['snr'][0] > comparison.table['snr'][2] "
    "and 0.09 < comparison.table['depth'][0] < 0.11",
    "09": "len(spotted) > 0.8 * len(rows) and np.corrcoef(spotted['bp_rp'], spotted['period'])[0, 1] > 0.5",
}


def cluster():
    """Spotted stars with the motion of NGC 2516, whose periods rise with their colours."""

    def spotted(place, colour):
        return SimulatedStar(place, 12.5, signal=lambda time: 1 + 0.01 * np.sin(2 * np.pi * time / colour))

    colours = np.linspace(0.6, 1.7, 8)
    members = list(map(spotted, np.random.default_rng(0).uniform(-8, 8, (8, 2)), colours))
    sky = Field("NGC 2516", 4, 119.5, -60.8, size=30, options=SHORT | {"extra_stars": members})
    sky.stars["pmra"][-8:], sky.stars["pmdec"][-8:] = -4.7, 11.2
    sky.stars["phot_bp_mean_mag"][-8:] = sky.stars["phot_rp_mean_mag"][-8:] + colours
    return sky


def real_sky():
    """Simulated stand-ins for the targets that the notebooks name. Short and small, to save time."""

    def field(name, tic_id, ra, dec, sector, size=30, **options):
        return Field(name, tic_id, ra, dec, sectors=(sector,), size=size, options=SHORT | options)

    def host(name, ra, dec, sector, size=30):
        known = PAPER_PLANETS[f"{name} b"]
        orbit = "period", "epoch", "radius_ratio", "impact", "stellar_radius", "stellar_mass"
        planet = Planet(**{key: getattr(known, key) for key in orbit})
        options = {"planet": planet, "target_mag": known.tess_mag, "frames": 700, "density": 0.2}
        return field(name.replace("-", " "), known.tic_id, ra, dec, sector, size, **options)

    binary = SimulatedStar((0.6, 0.8), 11.5, signal=eclipsing_binary)
    beside_binary = field("", 1, 351.4, 61.6, 17, 50, target_mag=15.2, planet=None, extra_stars=[binary])
    cepheid = SimulatedStar((0, 0), 14, signal=lambda t: 1 + 0.2 * np.sin(1.2 * t), in_catalog=False)
    supernova = SimulatedStar((0, 0), 15, signal=lambda t: np.clip((t - t.min()) / 4, 0, 1), in_catalog=False)
    return [
        cluster(),
        replace(TOI_519, size=50, options=SHORT),
        host("TOI-674", 164.6, -36.9, 9),
        host("LHS 3844", 340.5, -69.2, 1),
        host("TOI-530", 103.4, 12.9, 6),
        host("TOI-2406", 8.8, -3.4, 3, size=50),
        replace(beside_binary, gaia_id=2015669353645091072),
        field("AV Gru", 2, 329.2, -47.7, 1, target_mag=14, planet=None, extra_stars=[cepheid]),
        field("SN 2018fhw", 3, 64.5, -63.6, 1, target_mag=22, planet=None, extra_stars=[supernova]),
    ]


def read(name):
    return nbformat.read(build.NOTEBOOKS[0].with_name(name), 4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def is_sampling(cell):
    return "sampling" in cell.metadata.get("tags", [])


def execute(name, notebook, folder, **options):
    check = f"import numpy as np\nassert {TRUE_OF_THE_RESULT[name[:2]]}"
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    build.client_for(notebook, folder, **options).execute()
    notebook.cells.pop()
    return notebook


def assert_well_shown(notebook, explained):
    for cell in code_cells(notebook):
        shown = {kind for output in cell.outputs for kind in output.get("data", {})}
        assert ("image/png" in shown) == bool(DRAWS_A_FIGURE.search(cell.source)), cell.source
        errors = "".join(output.text for output in cell.outputs if output.get("name") == "stderr")
        allowed = explained + FROM_SHORT_SAMPLING * is_sampling(cell)
        # An indented line is the source that a warning quotes.
        messages = [line for line in errors.splitlines() if line and not line.startswith(" ")]
        assert not [line for line in messages if not any(words in line for words in allowed)]
    assert build.WIDGET in str(notebook)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """Runs a notebook as committed, in a fresh kernel that no service answers, once."""

    @cache
    def run(name):
        notebook = read(name)
        for cell in filter(is_sampling, notebook.cells):
            cell.source = cell.source.replace(FULL_SAMPLING, SHORT_SAMPLING)
        with refusing():
            execute(name, notebook, tmp_path_factory.mktemp("simulated"))
        return notebook

    return run


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """The stand-in, and one kernel that uses it, which saves importing Lightkurve for each notebook."""
    sky = real_sky()
    with running(*sky) as services:
        services.gaia = services.gaia[services.gaia["source_id"] != sky[-1].stars["source_id"][0]]
        services.names["ngc 2516"]["decl"] += 0.002  # a cluster's centre is no star
        services.tic.pop()  # no catalogue has the supernova
        kernel = AsyncKernelManager()
        run_sync(kernel.start_kernel)(cwd=tmp_path_factory.mktemp("real"))
        yield services, kernel
        run_sync(kernel.shutdown_kernel)(now=True)


@pytest.mark.parametrize("name", NAMES)
def test_is_committed_without_outputs_and_says_what_data_it_uses(name):
    notebook = read(name)
    nbformat.validate(notebook)
    assert not [cell for cell in code_cells(notebook) if cell.outputs or cell.execution_count]
    assert "widgets" not in notebook.metadata
    assert "uses simulated data" in notebook.cells[0].source


@pytest.mark.parametrize("name", NAMES)
def test_falls_back_to_simulated_data_and_says_so(name, simulated):
    assert code_cells(simulated(name))[0].outputs[0].text.startswith("SIMULATED data")
    assert_well_shown(simulated(name), EXPLAINED.get(name[:2], []))


@pytest.mark.parametrize("name", NAMES)
def test_runs_on_the_real_target_that_it_names(name, archive, tmp_path):
    (services, kernel), notebook = archive, read(name)
    switch = code_cells(notebook)[0]
    switch.source = f"%reset -f\n__import__('tglc_nb').clear_cache()\n{switch.source}"
    notebook.cells = [
        cell for cell in notebook.cells if not is_sampling(cell)
    ]  # the same code on either path
    services.requests.clear()
    execute(name, notebook, tmp_path, km=kernel)
    assert switch.outputs[0].text.startswith("REAL data")
    assert services.asked("astrocut") and services.asked("esa")
    assert_well_shown(notebook, EXPLAINED.get(name[:2], []) + EXPLAINED_IF_REAL)


def test_the_site_has_every_notebook_page_and_public_name(simulated, tmp_path):
    site = tmp_path / "site"
    build.build(site, {name: simulated(name) for name in NAMES})

    def page(name):
        return (site / f"{name}.html").read_text(encoding="utf-8")

    for path in build.NOTEBOOKS:
        assert "_images/" in page(f"notebooks/{path.stem}")
        assert build.WIDGET_NOTE in page(f"notebooks/{path.stem}")
    for path in set(build.DOCS.glob("*.md")) - {build.DOCS / "index.md"}:
        assert f'href="{path.stem}.html"' in page("index")
    for module in ("tglc_nb", *(f"tglc_nb.{name}" for name in import_module("tglc_nb")._MODULES)):
        reference = page(module)
        assert not [
            name for name in import_module(module).__all__ if f'id="{module}.{name}"' not in reference
        ]
    assert 'id="tglc_nb.TGLCCutout.sweep_priors"' in page("tglc_nb")
    assert 'id="tglc_nb.TGLCCutout.interact_sky"' not in page("tglc_nb")


def test_the_site_check_finds_broken_links_and_outside_resources(tmp_path):
    sound = '<a id="top" href="#top"></a><a href="https://example.org"></a><a href="page.html"></a>'
    faulty = '<a href="gone.html"></a><a href="page.html#gone"></a><script src="//example.org/a.js"></script>'
    (tmp_path / "page.html").write_text(sound + faulty)
    assert build.faults(tmp_path) == [
        f"page.html: {url}" for url in ("gone.html", "page.html#gone", "//example.org/a.js")
    ]
