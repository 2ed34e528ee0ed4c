"""The record of release 0.1.0, and its commands run by this version."""

import json
import shlex
from pathlib import Path

from sccn_bids.cli import app, tools

FOLDER = Path(__file__).parent / "release-0.1.0"
ROOT = "/study"
RECORD = json.loads((FOLDER / "record.json").read_text())


def run(command, root, *more):
    program, *words = (word.replace(ROOT, str(root)) for word in shlex.split(command))
    return {"sccn": tools, "sccn-bids": app}[program].main([*words, *map(str, more)])
