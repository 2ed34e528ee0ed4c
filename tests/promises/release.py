"""The records of the releases, and their commands run by this version."""

import json
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

from sccn_bids.cli import app, tools

ROOT = "/study"


@dataclass(frozen=True)
class Release:
    version: str

    @property
    def folder(self):
        return Path(__file__).parent / f"release-{self.version}"

    @property
    def record(self):
        return json.loads((self.folder / "record.json").read_text())

    @property
    def made_by(self):
        return self.record["made_by"]

    def copy_to(self, root):
        """A copy of what the release wrote, as if it had been written there. The images are gone."""
        shutil.copytree(self.folder, root)
        for path in (*root.rglob("*.json"), *root.rglob("*.toml")):
            path.write_text(path.read_text().replace(ROOT, str(root)))
        return root


OLDEST_FOLDER = Release("0.1.0").folder


def run(command, root, *more):
    program, *words = (word.replace(ROOT, str(root)) for word in shlex.split(command))
    return {"sccn": tools, "sccn-bids": app}[program].main([*words, *map(str, more)])
