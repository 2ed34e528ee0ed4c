"""`sccn simulate` and `sccn demo`: a study with a known answer."""

import argparse
import logging
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sccn_bids.settings import values

if TYPE_CHECKING:
    from sccn_bids.simulate.dataset import Truth

logger = logging.getLogger("sccn_bids")

SIZES = (
    ("n-subjects", 40, "people; every other one is a patient"),
    ("n-volumes", 150, "volumes in each run"),
    ("n-regions", 2, "regions in the atlas, from 2 to 6"),
    ("region-size", 300, "voxels or vertices in each region"),
    ("n-sessions", 1, "sessions; the effect is in the last"),
    ("n-runs", 1, "runs in each session"),
    ("effect", 0.9, "how much more the two planted signals correlate in patients; 0 for no effect"),
    ("random-seed", 0, "seeds the simulation"),
)


def add_parsers(subparsers: Any) -> None:
    """Add both commands."""
    about = "simulate a small study, run both levels, and print the findings beside the truth"
    demo = subparsers.add_parser("demo", help=about, description=about)
    demo.add_argument("folder", metavar="DIR", type=values.path, help="gets the data and the results")
    demo.add_argument(
        "--nprocs", metavar="N", type=values.whole(1), help="processors (default: the job's own)"
    )
    demo.add_argument(
        "--n-permutations",
        metavar="N",
        type=values.whole(1),
        default=1000,
        help="permutations (default: 1000)",
    )
    demo.add_argument(
        "--whole-brain",
        action="store_true",
        help="search a whole brain of 6 mm voxels (default: two regions)",
    )
    demo.set_defaults(func=run_demo)

    about = "write a simulated fMRIPrep dataset, with its atlas, its table and its truth"
    simulate = subparsers.add_parser("simulate", help=about, description=about)
    simulate.add_argument("folder", metavar="DIR", type=values.path, help="an empty or new folder")
    for name, default, text in SIZES:
        kind, metavar = (values.whole(0), "N") if isinstance(default, int) else (values.number(-1, 1), "R")
        simulate.add_argument(
            f"--{name}", metavar=metavar, type=kind, default=default, help=f"{text} (default: {default})"
        )
    simulate.add_argument(
        "--file-format",
        choices=("nifti", "cifti", "gifti"),
        default="nifti",
        help="volumes, or surfaces on fsaverage5 with or without subcortical voxels (default: nifti)",
    )
    simulate.add_argument(
        "--whole-brain",
        action="store_true",
        help="all of the brain, in 6 mm voxels or on the whole mesh (default: cropped to the regions)",
    )
    simulate.set_defaults(func=run_simulate)


def run_simulate(args: argparse.Namespace) -> None:
    """Write the dataset, and print the commands that analyse it."""
    from sccn_bids.simulate.dataset import simulate_dataset

    sizes = {key: getattr(args, key) for key in (name.replace("-", "_") for name, _, _ in SIZES)}
    logger.info("Simulating %d people in %s", args.n_subjects, args.folder)
    truth = simulate_dataset(args.folder, file_format=args.file_format, whole_brain=args.whole_brain, **sizes)
    print(f"The planted sub-areas are in {truth.folder / 'truth'}. To look for them:\n")
    for words in _commands(truth, truth.folder.with_name(f"{truth.folder.name}-sccn")):
        print(f"  sccn-bids {shlex.join(words)}")


def run_demo(args: argparse.Namespace) -> None:
    """Simulate into DIR/fmriprep, and analyse into DIR/sccn."""
    from sccn_bids.cli.app import run
    from sccn_bids.cli.parser import parse_settings
    from sccn_bids.cli.printing import print_findings
    from sccn_bids.workflows.engine.workspace import environment, thread_limits

    with environment(thread_limits(1)):  # NumPy is loaded here, before any run has set its limits
        from sccn_bids.simulate.dataset import DEMO, WHOLE_BRAIN_DEMO, write_dataset

    logger.info("Simulating a study in %s", args.folder / "fmriprep")
    truth = write_dataset(args.folder / "fmriprep", WHOLE_BRAIN_DEMO if args.whole_brain else DEMO)
    shared = ["--nprocs", str(args.nprocs)] if args.nprocs else []
    participant, group = _commands(truth, args.folder / "sccn", shared)
    if args.n_permutations != 1000:
        group += ["--n-permutations", str(args.n_permutations)]
    for words in (participant, group):
        logger.info("Running: sccn-bids %s", shlex.join(words))
        result = run(parse_settings(words))
    assert result is not None
    print_findings(result, report=False)
    _print_truth(truth, result)
    if not args.whole_brain:  # which has too many edges to test each
        _print_simpler_tests(result)
    print(f"\nReport: {result / 'report.html'}")


def _commands(truth: "Truth", output: Path, shared: Sequence[str] = ()) -> tuple[list[str], list[str]]:
    folders = [str(truth.folder), str(output)]
    return (
        [*folders, "participant", *truth.participant_flags, *shared],
        [*folders, "group", *truth.group_flags, *shared],
    )


def _print_truth(truth: "Truth", result: Path) -> None:
    from sccn_bids.cli.printing import print_table, sub_area
    from sccn_bids.results.load import load_results

    sides = {
        truth.roi_a: sub_area(truth.roi_a, truth.size_a, truth.centre_a),
        truth.roi_b: sub_area(truth.roi_b, truth.size_b, truth.centre_b),
    }
    print("\nThe truth:\n")
    print_table([["planted   ", *(sides[name] for name in sorted(sides)), truth.direction]])
    findings = load_results(result).findings
    for row in findings[findings.significant].to_dict("records"):
        a, b = (result / row[f"mask_{side}"] for side in "ab")
        dice = max(truth.edge_dice(a, b), truth.edge_dice(b, a))
        print(
            f"\n{row['finding']} matches the planted edges with a Dice overlap of {dice:.2f} (1 is perfect)."
        )


def _print_simpler_tests(result: Path) -> None:
    from sccn_bids.cli.printing import print_table
    from sccn_bids.results.load import load_results

    saved = load_results(result)
    (pair,) = saved.results.values()
    p = pair.whole_pair.p
    rows = [["region means", "significant" if p <= pair.alpha else "nothing", f"p = {p:.2g}"]]
    for name, kept in (("BH-FDR", pair.n_fdr), ("max-T", pair.n_max_t)):
        rows.append([name, "significant" if kept else "nothing", f"{kept:,} of {pair.n_edges:,} edges"])
    print("\nWhat simpler tests find in the same data, at the same alpha:\n")
    print_table(rows)
