"""The files that describe the project stay true to it."""

import ast
import json
import re
import shlex
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions, version
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from sccn_bids import __version__
from sccn_bids.cli import tools
from sccn_bids.cli.parser import parse_settings
from sccn_bids.extraction.regions import atlas_archive
from scripts.generate import GENERATED

ROOT = Path(__file__).parents[2]


def dependencies():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return {canonicalize_name(wanted.name): wanted.specifier for wanted in map(Requirement, listed)}


@pytest.mark.parametrize("name", GENERATED)
def test_generated_files_are_current(name):
    assert (ROOT / name).read_text(encoding="utf-8") == GENERATED[name](), "run: make generated"


def test_boutiques_accepts_the_descriptor_and_makes_a_command_that_parses(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    import boutiques

    descriptor = str(ROOT / "boutiques.json")
    boutiques.validate(descriptor)
    invocation = {
        **{"bids_dir": "/my data", "output_dir": "/out", "analysis_level": "group", "overwrite": True},
        **{
            "roi": ["a=Left Insula", "b=*Cing*"],
            "compare": ["AVH+", "AVH-"],
            "n_clusters": [4, 5],
            "alpha": 0.01,
        },
    }
    command = boutiques.execute("simulate", descriptor, "-i", json.dumps(invocation)).shell_command
    settings = parse_settings(shlex.split(command)[1:])
    assert (settings.bids_dir, settings.regions.roi) == (Path("/my data"), ("a=Left Insula", "b=*Cing*"))
    assert (settings.variables.compare, settings.analysis.n_clusters) == (("AVH+", "AVH-"), (4, 5))
    assert (settings.analysis.alpha, settings.running.overwrite) == (0.01, True)


def test_the_lock_file_pins_every_dependency_and_holds_nothing_else():
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    assert all(re.fullmatch(r"[a-z0-9-]+==[\w.]+", line) for line in lines)
    locked = dict(line.split("==") for line in lines)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for wanted in map(Requirement, project["dependencies"] + project["optional-dependencies"]["dev"]):
        assert locked.get(canonicalize_name(wanted.name)), f"{wanted}: run make lock"
        assert locked[canonicalize_name(wanted.name)] in wanted.specifier


def test_the_package_declares_what_it_imports_and_nothing_else():
    imported = set()
    for path in (ROOT / "sccn_bids").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
            elif isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
        imported.update(re.findall(r'package_folder\("(\w+)"\)', path.read_text(encoding="utf-8")))
    owners = packages_distributions()
    third_party = imported - sys.stdlib_module_names - {"sccn_bids"}
    assert {canonicalize_name(owners[name][0]) for name in third_party} == set(dependencies())


def test_nipype_is_capped_at_the_minor_version_whose_private_hooks_are_tested():
    allowed, tested = dependencies()["nipype"], Version(version("nipype"))
    assert tested in allowed
    assert f"{tested.major}.{tested.minor + 1}" not in allowed


def test_the_contributing_page_names_every_package_and_no_module_that_is_gone():
    page = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    package = ROOT / "sccn_bids"
    assert all(f"`{path.parent.name}`" in page for path in package.glob("*/__init__.py"))
    modules = re.findall(r"`([\w/]+\.py)`", page)
    assert modules
    assert [name for name in modules if not (package / name).is_file()] == []


def test_the_citation_has_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == __version__


def test_circleci_runs_every_job_that_it_defines_and_no_other():
    config = yaml.safe_load((ROOT / ".circleci" / "config.yml").read_text())
    used = [job if isinstance(job, str) else next(iter(job)) for job in config["workflows"]["check"]["jobs"]]
    assert sorted(used) == sorted(config["jobs"])


def test_the_image_asks_for_atlases_that_templateflow_lists():
    names = re.findall(r"\b[A-Z]\w+:\w+", (ROOT / "scripts" / "prepare_image.sh").read_text())
    assert len(names) == 6
    for name in names:
        templates = {entry.template for entry in atlas_archive.find_images(name)}
        assert {"MNI152NLin2009cAsym", "MNI152NLin6Asym"} <= templates


def examples(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    blocks = "".join(re.findall(r"(?s)```(?:ba)?sh\n(.*?)```", text))
    return re.findall(r"(?m)^ *(sccn(?:-bids)? .*)", blocks)


def test_the_examples_parse(tmp_path, monkeypatch):
    commands = [
        command for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")) for command in examples(page)
    ]
    assert len(commands) > 50
    monkeypatch.chdir(tmp_path)
    for command in commands:
        for name in re.findall(r"--config-file (\w+\.toml)", command):
            Path(name).touch()
        shell = ["bash", "-c", f"PERSON=01 K=1 ATLAS=atlas.nii.gz; printf '%s\\n' {command}"]
        program, *words = subprocess.run(
            shell, capture_output=True, text=True, check=True
        ).stdout.splitlines()
        if program == "sccn":
            assert tools.build_parser().parse_args(words).func
        else:
            assert parse_settings(words).analysis_level in words
