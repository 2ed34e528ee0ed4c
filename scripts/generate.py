"""Writes docs/options.md and boutiques.json from the parsers: `make generated`."""

import argparse
import json
from pathlib import Path
from typing import Any

from sccn_bids._version import __version__
from sccn_bids.cli import tools
from sccn_bids.cli.parser import ERROR_STATUSES, build_parser
from sccn_bids.settings import values
from sccn_bids.settings.catalogue import OPTIONS

ROOT = Path(__file__).parents[1]
INTRODUCTION = """\
<!-- Written by `make generated` from the parsers. Change the help texts, not this page. -->

# Options

Every flag of `sccn-bids` also takes its `--underscore_spelling`. All of them can stand in a TOML file for
`--config-file`, as in the [tutorial](tutorial.md#keep-the-settings-in-a-file), and flags win over the file.
"""
SHARED = {
    "matrices": "It also takes the model, search and running options above, except `--pair`, and "
    "`--config-file`, `--participant-label`, `--min-coverage`, `--paired`, and `--slope` with "
    "`--session-label`. "
    "See [Ready matrices](matrices.md).",
    "apply": "It also takes the options above for choosing data, denoising, who is analysed and the model, "
    "`--voxel-size`, `--surface`, `--n-permutations`, `--alpha`, `--random-seed` and most running options. "
    "See [Replication](replication.md).",
    "compare": "See [Replication](replication.md#compare-analyses).",
    "power": "See [Planning a study](power.md).",
    "slurm": "It also takes the options of `sccn-bids`, except `--shard`, `--use-plugin` and "
    "`--reports-only`. See [Clusters](install.md#clusters).",
}


def _actions(parser: argparse.ArgumentParser) -> list[argparse.Action]:
    return [action for action in parser._actions if action.dest not in ("help", "version")]


def _help(action: argparse.Action) -> tuple[str, str]:
    """Its description and its default."""
    text, _, default = (action.help or "").replace("%%", "%").partition(" (default: ")
    return text, default.removesuffix(")")


def _usage(action: argparse.Action) -> str:
    value = "{" + ",".join(action.choices) + "}" if action.choices else action.metavar or ""
    value = " ".join(value) if isinstance(value, tuple) else value
    flags = action.option_strings
    first = " ".join(filter(None, [*flags[:1], value + "..." * (action.nargs == "+")]))
    return ", ".join(f"`{name}`" for name in (first, *flags[1:]))


def _table(actions: list[argparse.Action]) -> str:
    def cell(text: str) -> str:
        return text.replace("|", "\\|").replace("*", "\\*").replace("<", "&lt;")

    rows = [[_usage(action).replace("|", " or "), *map(cell, _help(action))] for action in actions]
    return "".join(
        f"| {' | '.join(row)} |\n" for row in [["Option", "Meaning", "Default"], ["---"] * 3, *rows]
    )


def options_page() -> str:
    """Both commands' options as Markdown. A tool lists only what differs from `sccn-bids`."""
    parser = build_parser()
    positional, general, *groups = parser._action_groups
    first = [
        action for action in _actions(parser) if action in positional._group_actions + general._group_actions
    ]
    parts = [INTRODUCTION, "## sccn-bids\n", f"```\n{parser.format_usage().removeprefix('usage: ')}```\n"]
    parts.append(_table(first))
    for group in groups:
        parts += [f"### {str(group.title).capitalize()}\n", _table(group._group_actions)]
    known = {(action.dest, action.help) for action in _actions(parser) if action.option_strings}
    commands: Any = _actions(tools.build_parser())[0]
    for entry in commands._choices_actions:
        particular = [
            action
            for action in _actions(commands.choices[entry.dest])
            if (action.dest, action.help) not in known
        ]
        about = f"{entry.help[0].upper()}{entry.help[1:]}. {SHARED.get(entry.dest, '')}".rstrip()
        parts += [f"## sccn {entry.dest}\n", f"{about}\n", _table(particular)]
    return "\n".join(parts)


def _is_number(action: argparse.Action) -> bool:
    return getattr(action.type, "__qualname__", "").startswith(("whole.", "number.", "megabytes"))


def _input(action: argparse.Action) -> dict[str, Any]:
    flag = next(iter(action.option_strings), None)
    key = flag.lstrip("-").replace("-", "_") if flag else action.dest
    # A Boutiques File must exist beforehand, which the folders that a run makes need not.
    is_file = action.type is values.path and key not in ("output_dir", "work_dir", "bids_database_dir")
    kind = (
        "Flag" if action.nargs == 0 else "Number" if _is_number(action) else "File" if is_file else "String"
    )
    entry: dict[str, Any] = {"id": key, "name": key, "description": action.help, "type": kind}
    entry |= {"value-key": f"[{key.upper()}]", "optional": bool(flag)}
    if flag:
        entry["command-line-flag"] = flag
    if action.choices:
        entry["value-choices"] = list(action.choices)
    if kind == "Number" and not getattr(action.type, "__qualname__", "").startswith("number."):
        entry["integer"] = True
    count = OPTIONS[key].count if key in OPTIONS else 1
    shapes: dict[int | str, dict[str, Any]] = {
        2: {"list": True, "min-list-entries": 2, "max-list-entries": 2},
        "+": {"list": True},
        "each": {"list": True, "list-separator": f" {flag} "},
    }
    return entry | shapes.get(count, {})


def descriptor() -> str:
    """The Boutiques descriptor of `sccn-bids`. It names no image, since none is published."""
    parser = build_parser()
    inputs = [_input(action) for action in _actions(parser)]
    content = {
        "name": parser.prog,
        "tool-version": __version__,
        "schema-version": "0.5",
        "description": " ".join(str(parser.description).split()),
        "command-line": " ".join([parser.prog, *(entry["value-key"] for entry in inputs)]),
        "inputs": inputs,
        "output-files": [{"id": "derivative", "name": "BIDS derivative", "path-template": "[OUTPUT_DIR]"}],
        "error-codes": [{"code": status, "description": text} for status, text in ERROR_STATUSES.items()],
        "tags": {"domain": ["neuroinformatics", "fmri"], "application-type": "bids"},
    }
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"


GENERATED = {"docs/options.md": options_page, "boutiques.json": descriptor}

if __name__ == "__main__":
    for name, make in GENERATED.items():
        (ROOT / name).write_text(make(), encoding="utf-8")
