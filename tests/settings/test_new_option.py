"""An option is added in one line, as docs/contributing.md says."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import sccn_bids
from sccn_bids.settings.catalogue import MATRICES, SECTIONS

USE = """
import json, shlex, sys
from pathlib import Path
from sccn_bids.cli import tools
from sccn_bids.cli.parser import parse_settings
from sccn_bids.settings.command_line import command_line
from sccn_bids.settings.config_file import settings_toml
from sccn_bids.extraction.series.reuse import options_by_region, with_options

start = ["in", "out", "group"]
settings = parse_settings([*start, "--roi", "a=1", *sys.argv[1:]])
Path("saved.toml").write_text(settings_toml(settings))
assert parse_settings([*start, "--config-file", "saved.toml"]) == settings
stored = with_options(parse_settings(start), options_by_region(settings)["a"] | {"roi": ["a=1"]})
assert (stored.regions, stored.selection) == (settings.regions, settings.selection)
words = "matrices out --matrices z --coords a --new-matrices x --new-variables x --new-analysis x"
tools.build_parser().parse_args(words.split())
print(json.dumps(shlex.split(command_line(settings))))
"""


def test_a_field_makes_an_option(tmp_path):
    package = tmp_path / "sccn_bids"
    shutil.copytree(Path(sccn_bids.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    settings = package / "settings" / "__init__.py"
    for section in (*SECTIONS, MATRICES):
        field = f'\n    new_{section.field}: Path | None = option(None, "FILE", "a new one", path)\n'
        start = rf"(class {section.kind.__name__}:\n.*\n)"
        settings.write_text(re.sub(start, rf"\1{field}", settings.read_text()))
    flags = [word for section in SECTIONS for word in (f"--new-{section.field}", "x")]
    command = json.loads(subprocess.check_output([sys.executable, "-c", USE, *flags], cwd=tmp_path))
    assert set(flags) - set(command) == {"x", "--new-running"}  # which cannot change a result
