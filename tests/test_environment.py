"""The conda and Binder environments, pyproject.toml and CITATION.cff say the same."""

import os
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

import tglc_nb

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def read_yaml(name):
    return yaml.safe_load((ROOT / name).read_text(encoding="utf-8"))


def pip_section(environment):
    (section,) = (entry["pip"] for entry in environment["dependencies"] if isinstance(entry, dict))
    return section


def requirements_of(extra):
    found = set()
    for requirement in map(Requirement, PROJECT["optional-dependencies"][extra]):
        own = requirement.name == PROJECT["name"]
        found |= set().union(*map(requirements_of, requirement.extras)) if own else {requirement}
    return found


def test_the_top_level_environment_is_binders_with_the_project():
    expected = read_yaml("binder/environment.yml")
    pip_section(expected).append("-e .")
    assert read_yaml("environment.yml") == expected


def test_binder_lists_the_requirements_of_every_feature():
    listed = set(map(Requirement, pip_section(read_yaml("binder/environment.yml"))))
    assert listed == set(map(Requirement, PROJECT["dependencies"])) | requirements_of("all")


def test_python_is_pinned_to_a_supported_version():
    packages = read_yaml("binder/environment.yml")["dependencies"]
    (pin,) = (entry for entry in packages if str(entry).startswith("python="))
    assert pin.removeprefix("python=") in SpecifierSet(PROJECT["requires-python"])


def test_the_extras_build_on_each_other():
    features = set().union(*map(requirements_of, PROJECT["optional-dependencies"].keys() - {"docs", "dev"}))
    assert features == requirements_of("all") < requirements_of("docs") < requirements_of("dev")


@pytest.mark.parametrize("name", ["postBuild", "start"])
def test_binders_scripts_are_executable_shell(name):
    assert os.access(ROOT / "binder" / name, os.X_OK)
    subprocess.run(["bash", "-n", ROOT / "binder" / name], check=True)


def test_binders_start_script_runs_its_command_on_one_thread():
    command = [ROOT / "binder" / "start", "printenv", "OPENBLAS_NUM_THREADS"]
    assert subprocess.check_output(command, env={"PATH": os.environ["PATH"]}, text=True) == "1\n"


def test_the_citation_is_of_this_version():
    citation = read_yaml("CITATION.cff")
    assert (citation["version"], citation["license"]) == (tglc_nb.__version__, PROJECT["license"])
