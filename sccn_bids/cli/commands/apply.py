"""`sccn apply`: saved findings, tested in another sample."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sccn_bids.cli.parser import add_options, add_section, fill_section, make_settings
from sccn_bids.errors import MissingInputError, UsageError
from sccn_bids.settings import Analysis, MatrixInputs, Regions, Settings, values
from sccn_bids.settings.catalogue import (
    ANALYSIS,
    DENOISING,
    INCLUSION,
    MATRICES,
    OPTIONS,
    REGIONS,
    RUNNING,
    SELECTION,
    VARIABLES,
    Section,
)
from sccn_bids.settings.config import INPUT_PREFIX, command_line, plain_options, section_words, stated_words

if TYPE_CHECKING:
    from sccn_bids.replication.contrasts import Counterparts
    from sccn_bids.replication.outcome import Applied
    from sccn_bids.replication.saved import Original
    from sccn_bids.study.inputs import Inputs

EXAMPLES = """\
examples:
  sccn apply out/group/my-analysis other/fmriprep other/sccn
  sccn apply out/group/my-analysis other/fmriprep other/sccn --test dx --compare SZ HC --covariates age
  sccn apply out/group/my-analysis other/sccn --matrices z.npy --coords atlas_dseg.nii.gz \\
      --matrix-ids participants.tsv --participants-file participants.tsv

The model, inclusion rules, denoising and --values are the original's, whatever default is named above.
A flag replaces its own option, and none drops --covariates, --exchange-blocks or --family.
--test also drops --compare and --where, and --denoise-strategy starts a denoising afresh."""


def _only(section: Section, *keys: str) -> Section:
    return replace(section, options=tuple(OPTIONS[key] for key in keys))


GRID = replace(_only(REGIONS, "voxel_size", "surface"), title="grid")
TEST = replace(_only(ANALYSIS, "n_permutations", "alpha", "random_seed"), title="test")
READY = replace(
    MATRICES,
    title="ready matrices, in place of images",
    options=tuple(replace(option, required=False) for option in MATRICES.options),
)
NOT_HERE = ("shard", "write-graph", "reports-only")
FOR_MATRICES_TOO = ("participant_label", "space", "paired", "slope", "session_label", "min_coverage")


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    about = "test the significant findings of a result in another sample, with no search"
    parser = subparsers.add_parser(
        "apply",
        help=about,
        description=about,
        usage="%(prog)s RESULT BIDS_DIR OUTPUT_DIR [options]",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    positionals: dict[str, dict[str, Any]] = {
        "result": {"help": "the folder group/<label> of a finished analysis; it is only read"},
        "bids_dir": {"help": "the other sample, as for sccn-bids; not needed with --matrices", "nargs": "?"},
        "output_dir": {"help": "where group/<label> is written; series stored there are used if they fit"},
    }
    for name, keywords in positionals.items():
        parser.add_argument(name, metavar=name.upper(), type=values.path, **keywords)
    add_options(parser, (SELECTION, GRID, DENOISING, INCLUSION, VARIABLES, TEST, RUNNING), NOT_HERE)
    add_section(parser, READY, without=("space",), prefix=INPUT_PREFIX)
    parser.set_defaults(func=run, input_values=None, **{option.field: None for option in OPTIONS.values()})


def run(args: argparse.Namespace) -> None:
    """Apply the findings, and print what became of them."""
    settings, matrices = _settings(args)

    from sccn_bids.cli.session import open_run
    from sccn_bids.replication.saved import Original
    from sccn_bids.workflows.apply import check_apply, prepare_apply, run_apply

    original = Original.read(args.result)
    folder = check_apply(original, settings)
    slope = settings.inclusion.slope or (original.slope and not settings.inclusion.paired)
    if matrices and args.session_label and not slope:
        raise UsageError(
            "--session-label chooses among the visits of --slope. Without that, give --matrices the files "
            "of one session."
        )
    start = ["sccn", "apply", *(str(path) for path in (args.result, args.bids_dir, args.output_dir) if path)]
    start += section_words(MATRICES, replace(matrices, space=None)) if matrices else []
    start += ["--values", "as-is"] * (args.input_values == "as-is")
    command = command_line(settings, [*start, *stated_words(settings, (INCLUSION, DENOISING))])
    logged = replace(settings, analysis_level="apply")
    with open_run(logged, command, plain_options(MATRICES, matrices) if matrices else None) as resources:
        if settings.running.dry_run:
            _print_plan(original, *prepare_apply(original, settings, matrices, resources), folder)
        else:
            _print(*run_apply(original, settings, matrices, resources, command))


def _settings(args: argparse.Namespace) -> tuple[Settings, MatrixInputs | None]:
    """A settings file may also hold regions and a search, which mean nothing here."""
    settings = make_settings(args, args.bids_dir or Path(), "group")
    if settings.running.shard or settings.running.reports_only:
        raise UsageError(f"{args.config_file} sets shard or reports_only, which sccn apply lacks.")
    settings = replace(
        settings,
        regions=Regions(surface=settings.regions.surface, voxel_size=settings.regions.voxel_size),
        analysis=Analysis(**{one.field: getattr(settings.analysis, one.field) for one in TEST.options}),
        stated=settings.stated - {"min_distance"},
    )
    if args.bids_dir and not args.bids_dir.is_dir():
        raise MissingInputError(f"BIDS_DIR {args.bids_dir} is not a folder. Check the path.")
    matrices = fill_section(MATRICES, vars(args), INPUT_PREFIX)
    if matrices == MatrixInputs():
        if not args.bids_dir:
            raise UsageError(
                "Give RESULT, BIDS_DIR and OUTPUT_DIR, or ready --matrices in place of BIDS_DIR."
            )
        return settings, None
    for option in (one for section in (SELECTION, GRID, DENOISING, INCLUSION) for one in section.options):
        if getattr(args, option.field) is not None and option.key not in FOR_MATRICES_TOO:
            raise UsageError(f"--{option.name} is for images, and these are ready matrices. Leave it out.")
    return settings, replace(matrices, space=settings.selection.space)


def _print_plan(original: "Original", inputs: "Inputs", own: "Counterparts", folder: Path) -> None:
    """Who is in, the model, and what each contrast's findings would be tested for. No score is computed."""
    from sccn_bids.cli.printing import print_table
    from sccn_bids.replication.contrasts import orientation
    from sccn_bids.report.words import count
    from sccn_bids.study.design.description import contrasts_of

    design, model = inputs.design, inputs.design.model
    groups = ", ".join(f"{size} {level}" for level, size in design.description["groups"].items())
    print(f"In: {len(design.participants)} people" + f" ({groups})" * bool(groups))
    print(f"Left out: {len(inputs.excluded) or 'nobody'}")
    print_table(list(inputs.excluded.items()))
    print(f"Model: {' + '.join([*model.names, *['mean_connectivity'] * model.mean_connectivity])}")
    for then in original.described.values():
        name, n = then["name"], sum(row["contrast"] == then["name"] for row in original.significant)
        if name in own.places:
            now = contrasts_of(design.description)[own.places[name]]
            turned = ", with the signs turned round" * (orientation(then, now) < 0)
            print(f"{count(n, 'finding')} of {name}: tested as {now['name']}{turned}")
            print(f"  + will mean that {now['positive']}")
        elif n:
            print(f"{count(n, 'finding')} of {name}: not tested; {own.reasons[name]}")
    print(f"Result folder: {folder}")


def _print(applied: "Applied", folder: Path) -> None:
    from sccn_bids.cli.printing import MOST_ROWS, print_table
    from sccn_bids.replication.outcome import NOT_TESTED

    design, findings = applied.inputs.design, applied.findings
    print(
        f"\n{applied.headline} ({len(design.participants)} people, {applied.permutations.count:,} permutations, "
        f"one-sided, family-wise alpha {applied.analysis.alpha:g})."
    )
    for name, clause in applied.meanings.items():
        print(f"{name}: + means that {clause}.")
    print()
    rows = [["", "contrast", "sign", "covered", "outcome", "p_fwe", "effect (95% interval)", "d"]]
    for row in findings.head(MOST_ROWS).to_dict("records"):
        cells = ["{p_fwe:.3g}", "{effect:.3g} ({effect_low:.3g} to {effect_high:.3g})", "{d:.2f}"]
        cells = ["", "", ""] if row["outcome"] == NOT_TESTED else cells
        first = ["{finding}", "{contrast}", "{direction}", "{coverage_a:.0%}, {coverage_b:.0%}", "{outcome}"]
        rows.append([cell.format(**row) for cell in (*first, *cells)])
    print_table(rows)
    if len(findings) > MOST_ROWS:
        print(f"  and {len(findings) - MOST_ROWS} more in findings.tsv")
    print(f"\nReport: {folder / 'report.html'}")
