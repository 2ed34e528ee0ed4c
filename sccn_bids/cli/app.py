"""`sccn-bids`, the BIDS App."""

from collections.abc import Sequence

from sccn_bids.cli.console import run_command
from sccn_bids.cli.parser import make_settings, parse_run
from sccn_bids.cli.runs import run_level, run_matrices
from sccn_bids.settings.config_file import read_matrix_inputs


def main(argv: Sequence[str] | None = None) -> int:
    """Run `sccn-bids`, and return its exit status."""

    def command() -> None:
        args = parse_run(argv)
        if args.from_file and (matrices := read_matrix_inputs(args.config_file)):
            vars(args).update(matrices)
            run_matrices(args)
        elif result := run_level(make_settings(args, args.bids_dir, args.analysis_level)):
            from sccn_bids.cli.printing import print_findings

            print_findings(result)

    return run_command("sccn-bids", command)
