"""The command line of `sccn-bids`, and the settings that it stands for."""

import argparse
import shlex
import sys
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn

from sccn_bids._utils.messages import suggest
from sccn_bids._version import __version__
from sccn_bids.errors import DataError, MissingInputError, OutputError, UsageError
from sccn_bids.settings import Settings, values, with_brain_defaults
from sccn_bids.settings.catalogue import OPTIONS, SECTIONS, Section
from sccn_bids.settings.config_file import RUN_KEYS, read_config, read_run
from sccn_bids.settings.option import Option
from sccn_bids.settings.values import frozen

LEVELS = ("participant", "group")
# An option that is not on the command line is parsed as None, so that a settings file can fill it.
NOT_GIVEN = {option.field: None for option in OPTIONS.values()}
ERROR_STATUSES = {
    UsageError.status: "wrong usage",
    DataError.status: "unusable data",
    MissingInputError.status: "missing input",
    OutputError.status: "output not writable",
}
EXAMPLES = f"""\
example:
  sccn-bids fmriprep out participant --atlas atlas.nii.gz --roi insula=163,165 --roi cingulate=175-188
  sccn-bids fmriprep out group --test diagnosis --compare patient control --covariates age sex
  sccn-bids --config-file out/group/my-analysis/settings.toml

Every flag also takes its --underscore_spelling. `sccn demo DIR` runs a whole simulated study.

exit status: 0 done, {", ".join(f"{status} {text}" for status, text in ERROR_STATUSES.items())}, 1 other"""


class _Value(str):
    """Stands in for a value that starts with a dash, which argparse would take for a flag."""

    text: str

    def __new__(cls, text: str) -> "_Value":
        value = super().__new__(cls, "value")
        value.text = text
        return value


class _Once(argparse.Action):
    """Refuses a second, different pair of values, which would silently replace the first."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        if (earlier := getattr(namespace, self.dest)) not in (None, values):
            raise UsageError(
                f"{option_string} is given twice, as {shlex.join(earlier)} and as {shlex.join(values)}, but "
                "an analysis has one. Keep one, or leave both out to compare every pair of levels."
            )
        setattr(namespace, self.dest, values)


class Parser(argparse.ArgumentParser):
    """Takes --underscore_spellings and values like -ve, never guesses at a flag, and raises `UsageError`."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **{**keywords, "allow_abbrev": False})

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = [self._respell(str(word)) for word in (sys.argv[1:] if args is None else args)]
        namespace, unknown = super().parse_known_args(self._mark_values(words), namespace)
        if unknown:
            flag = unknown[0].partition("=")[0]
            nearest = get_close_matches(flag, self._option_string_actions, n=1)  # all flags are a bit alike
            hint = suggest(flag, nearest) if flag.startswith("-") else ""
            self.error(f"unrecognized arguments: {' '.join(unknown)}.{hint}")
        return namespace, unknown

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}\n`{self.prog} --help` lists the options.")

    def _get_value(self, action: argparse.Action, word: str) -> Any:
        return super()._get_value(action, word.text if isinstance(word, _Value) else word)

    def _mark_values(self, words: list[str]) -> list[str]:
        """Go through the words, counting how many values the last flag can still take."""
        marked = []
        room = 0
        of_two = False
        for word in words:
            if room and not self._is_flag(word, of_two=of_two):
                marked.append(_Value(word) if word.startswith("-") else word)
                room -= 1
                continue
            marked.append(word)
            action = self._option_string_actions.get(word)
            nargs = action.nargs if action else 0
            room = {None: 1, 2: 2, "+": len(words)}.get(nargs, 0)
            of_two = nargs == 2
        return marked

    def _is_flag(self, word: str, *, of_two: bool) -> bool:
        """Two values cannot be written as --flag=VALUE, so only a known long flag cuts them short."""
        if of_two:
            return word.startswith("--") and word.partition("=")[0] in self._option_string_actions
        if short := self._option_string_actions.get(word[:2]):  # -vv and -wDIR are flags, and -ve is not
            return short.nargs != 0 or len(word) == 2 or self._is_flag(f"-{word[2:]}", of_two=False)
        return word.startswith("--")

    def _respell(self, word: str) -> str:
        flag, equals, value = word.partition("=")
        dashed = flag.replace("_", "-")
        return dashed + equals + value if dashed in self._option_string_actions else word


def build_parser() -> argparse.ArgumentParser:
    """The parser of `sccn-bids`. Each option's help ends with its default."""
    parser = Parser(
        prog="sccn-bids",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Find the sub-areas of two brain regions whose connectivity\n"
        "follows a diagnosis or a score.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "bids_dir",
        metavar="BIDS_DIR",
        type=values.path,
        help="fMRIPrep's or XCP-D's output, a raw dataset with that output under derivatives/, or the "
        "folder where the paths of --images-table start",
    )
    parser.add_argument(
        "output_dir", metavar="OUTPUT_DIR", type=values.path, help="where results are written"
    )
    parser.add_argument(
        "analysis_level",
        choices=LEVELS,
        help="participant stores each run's denoised voxel series; group searches and tests them",
    )
    for positional in parser._get_positional_actions():
        positional.required = False  # a --config-file may hold them, which `parse_run` checks
    parser.add_argument("--version", action="version", version=f"sccn-bids {__version__}")
    add_options(parser, SECTIONS)
    return parser


def add_options(
    parser: argparse.ArgumentParser, sections: Sequence[Section], without: Collection[str] = ()
) -> None:
    """Add --config-file and the sections' flags, less those named in `without`."""
    parser.add_argument(
        "--config-file",
        metavar="FILE",
        type=values.path,
        help="TOML file of options by their names, such as n_permutations = 5000; flags win. "
        "A result's settings.toml repeats its run with sccn-bids and no other argument (default: none)",
    )
    for section in sections:
        add_section(parser, section, without)


def add_section(
    parser: argparse.ArgumentParser, section: Section, without: Collection[str] = (), prefix: str = ""
) -> None:
    """Add one section's flags. Each is parsed into the attribute `prefix` + its field's name."""
    group = parser.add_argument_group(section.title)
    for option in section.options:
        if option.name not in without:
            keywords = _keywords(option)
            group.add_argument(f"--{option.name}", *option.aliases, dest=prefix + option.field, **keywords)


def _keywords(option: Option) -> dict[str, Any]:
    """What argparse needs to know of an option."""
    keywords = {"help": option.described, "required": option.required}
    if option.count == 0:
        return keywords | {"action": "count" if option.name == "verbose" else "store_true"}
    shapes: dict[int | str, dict[str, Any]] = {
        1: {"default": option.default},
        2: {"nargs": 2},
        "+": {"nargs": "+", "action": "extend"},
        "each": {"action": "append"},
    }
    typed = {"type": option.convert, "metavar": option.metavar, "choices": option.choices}
    keywords |= typed | shapes[option.count]
    return keywords | {"action": _Once} if option.once else keywords


def parse_settings(argv: Sequence[str] | None = None) -> Settings:
    """The settings of a `sccn-bids` command line, with those of its --config-file beneath them."""
    given = parse_run(argv)
    return make_settings(given, given.bids_dir, given.analysis_level)


def parse_run(argv: Sequence[str] | None) -> argparse.Namespace:
    """The command line of `sccn-bids`. Without any folder and level, it takes those of its --config-file."""
    parser = build_parser()
    given = parser.parse_args(argv, argparse.Namespace(**NOT_GIVEN))
    given.from_file = bool(given.config_file) and given.bids_dir is None
    if given.from_file:
        vars(given).update(read_run(given.config_file))
    absent = [key for key in RUN_KEYS if getattr(given, key) is None]
    if absent and given.from_file:
        parser.error(
            f"{given.config_file} does not set {', '.join(absent)}. Add that to the file, or give "
            "BIDS_DIR, OUTPUT_DIR and the level before the options."
        )
    if absent:
        names = (key if key == "analysis_level" else key.upper() for key in absent)
        parser.error(f"the following arguments are required: {', '.join(names)}")
    if given.analysis_level not in LEVELS:
        raise UsageError(
            f"{given.config_file} has the analysis_level {given.analysis_level!r}, but sccn-bids runs "
            "participant or group. The command that made a result is at the end of its report."
        )
    return given


def make_settings(given: argparse.Namespace, bids_dir: Path, level: str) -> Settings:
    """Flags win over the settings file, and that over the defaults."""
    chosen = read_config(given.config_file) if given.config_file else {}
    chosen |= {name: value for name, value in vars(given).items() if value is not None}
    parts = {section.field: fill_section(section, chosen) for section in SECTIONS}
    settings = Settings(bids_dir, given.output_dir, level, **parts, stated=frozenset(chosen))
    _check(settings)
    return with_brain_defaults(settings) if settings.regions.whole_brain else settings


def fill_section(section: Section, chosen: Mapping[str, Any], prefix: str = "") -> Any:
    """The section's dataclass, with its defaults wherever `chosen` has no value."""
    given = {option.field: chosen.get(prefix + option.field) for option in section.options}
    return section.kind(**{name: frozen(value) for name, value in given.items() if value is not None})


def _check(settings: Settings) -> None:
    running = settings.running
    if running.shard and settings.analysis_level != "group":
        raise UsageError(
            "--shard splits the group level. Split the participant level by --participant-label."
        )
    if running.reports_only and (running.shard or running.dry_run):
        raise UsageError("--reports-only goes with neither --shard nor --dry-run. Leave one of them out.")
