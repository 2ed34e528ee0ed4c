"""`sccn simulate` and `sccn demo`: a study with a known answer."""

import argparse
import logging
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sccn_bids.cli.console import print_table
from sccn_bids.cli.parser import parse_settings
from sccn_bids.cli.runs import run_level
from sccn_bids.settings import Analysis, values

if TYPE_CHECKING:
    from sccn_bids.results.load import SavedResults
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
        default=Analysis.n_permutations,
        help=f"permutations (default: {Analysis.n_permutations})",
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
        is_count = isinstance(default, int)
        simulate.add_argument(
            f"--{name}",
            metavar="N" if is_count else "R",
            type=values.whole(0) if is_count else values.number(-1, 1),
            default=default,
            help=f"{text} (default: {default})",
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

    keys = [name.replace("-", "_") for name, _, _ in SIZES]
    sizes = {key: getattr(args, key) for key in keys}
    logger.info("Simulating %d people in %s", args.n_subjects, args.folder)
    truth = simulate_dataset(args.folder, file_format=args.file_format, whole_brain=args.whole_brain, **sizes)
    print(f"The planted sub-areas are in {truth.folder / 'truth'}. To look for them:\n")
    for words in _commands(truth, truth.folder.with_name(f"{truth.folder.name}-sccn")):
        print(f"  sccn-bids {shlex.join(words)}")


def run_demo(args: argparse.Namespace) -> None:
    """Simulate into DIR/fmriprep, and analyse into DIR/sccn."""
    from sccn_bids.simulate.dataset import DEMO, WHOLE_BRAIN_DEMO, write_dataset

    logger.info("Simulating a study in %s", args.folder / "fmriprep")
    truth = write_dataset(args.folder / "fmriprep", WHOLE_BRAIN_DEMO if args.whole_brain else DEMO)
    participant, group = _commands(truth, args.folder / "sccn")
    if args.nprocs:
        participant += ["--nprocs", str(args.nprocs)]
        group += ["--nprocs", str(args.nprocs)]
    if args.n_permutations != Analysis.n_permutations:
        group += ["--n-permutations", str(args.n_permutations)]
    for words in (participant, group):
        logger.info("Running: sccn-bids %s", shlex.join(words))
        result = run_level(parse_settings(words))
    assert result is not None

    # These load numba and matplotlib, which a run has to be the first to do.
    from sccn_bids.cli.printing import print_findings
    from sccn_bids.results.load import load_results

    print_findings(result, report=False)
    saved = load_results(result)
    _print_truth(truth, saved)
    if not args.whole_brain:  # which has too many edges to test each
        _print_simpler_tests(saved)
    print(f"\nReport: {result / 'report.html'}")


def _commands(truth: "Truth", output: Path) -> tuple[list[str], list[str]]:
    folders = [str(truth.folder), str(output)]
    return [*folders, "participant", *truth.participant_flags], [*folders, "group", *truth.group_flags]


def _print_truth(truth: "Truth", saved: "SavedResults") -> None:
    from sccn_bids.cli.printing import describe_sub_area

    sub_areas = {
        truth.roi_a: describe_sub_area(truth.roi_a, truth.size_a, truth.centre_a),
        truth.roi_b: describe_sub_area(truth.roi_b, truth.size_b, truth.centre_b),
    }
    print("\nThe truth:\n")
    print_table([["planted   ", *(sub_areas[name] for name in sorted(sub_areas)), truth.direction]])
    for row in saved.findings[saved.findings.significant].itertuples():
        masks = saved.folder / row.mask_a, saved.folder / row.mask_b
        dice = max(truth.edge_dice(*masks), truth.edge_dice(*masks[::-1]))
        print(f"\n{row.finding} matches the planted edges with a Dice overlap of {dice:.2f} (1 is perfect).")


def _print_simpler_tests(saved: "SavedResults") -> None:
    (pair,) = saved.results.values()
    p = pair.whole_pair.p
    rows = [["region means", "significant" if p <= pair.alpha else "nothing", f"p = {p:.2g}"]]
    for name, kept in (("BH-FDR", pair.n_fdr), ("max-T", pair.n_max_t)):
        rows.append([name, "significant" if kept else "nothing", f"{kept:,} of {pair.n_edges:,} edges"])
    print("\nWhat simpler tests find in the same data, at the same alpha:\n")
    print_table(rows)
