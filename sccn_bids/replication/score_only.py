"""`sccn apply --score-only`: people's scores without a model. Nobody's depends on who else is scored."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sccn_bids._utils.files import write_json
from sccn_bids._utils.messages import shortlist
from sccn_bids.replication import cautions
from sccn_bids.replication.applied_tables import score_columns, summarise_sample
from sccn_bids.replication.original import APPLIED_SUMMARY, Original
from sccn_bids.replication.sample import Sample
from sccn_bids.replication.scores import personal_scores
from sccn_bids.replication.shared_people import SharedPeople, recognising_scores, with_same_data
from sccn_bids.replication.signatures import refuse_unfit, score_signatures
from sccn_bids.results.tables import write_described
from sccn_bids.study.design.description import slope_keys
from sccn_bids.study.folder import ResultFolder

NO_DIAGNOSIS = "A score is a research measure, not a diagnosis."


@dataclass(frozen=True, eq=False)
class ScoredPeople:
    """scores.tsv, and those in it who have the very data of a person of the original sample."""

    original: Original
    sample: Sample
    scores: pd.DataFrame
    same_data: list[str]
    warnings: list[str]

    def result_folder(self, path: Path) -> ResultFolder:
        """The folder, with all that decides its content."""
        sample = self.sample
        identity = {
            "the applied result": self.original.summary["fingerprint"],
            "the input data": [sample.data.fingerprint, sample.whole.fingerprint],
            "--score-only": True,
        }
        return ResultFolder(path, identity)

    def write(self, folder: Path, command: str) -> None:
        """scores.tsv and the summary."""
        roster = self.sample.roster
        change = {"paired": roster.inclusion.paired, **slope_keys(roster.inclusion.slope, roster.table.times)}
        columns = score_columns(self.original, change, [row["contrast"] for row in self.original.significant])
        write_described(folder / "scores.tsv", self.scores, columns)
        summary = summarise_sample(self.original, self.sample.data, command, self.warnings)
        shared = asdict(SharedPeople(self.same_data, same_id=[], correlation=None))
        write_json(folder / APPLIED_SUMMARY, summary | {"score_only": True, "shared": shared})


def score_people(original: Original, sample: Sample) -> ScoredPeople:
    """On each signature and significant finding. Where no signature fits, that is refused."""
    people = sample.data.participants
    signatures = score_signatures(original, sample, singly=True)
    refuse_unfit(original, [scores.reason for scores in signatures.values()])
    findings = personal_scores(original, original.located, sample.data)

    columns: dict[str, np.ndarray] = {}
    for name, scores in signatures.items():
        columns |= {name: scores.values, f"{name}_coverage": scores.coverages}
    warnings = [
        f"There are no {name} scores, since {scores.reason}."
        for name, scores in signatures.items()
        if scores.reason
    ]
    warnings += cautions.unscored_people(signatures)
    if lacking := [name for name, values in findings.items() if np.isnan(values).any()]:
        warnings.append(
            f"Some scores of {shortlist(lacking, 6)} are n/a, since less than half of a sub-area has data."
        )
    warnings += cautions.other_conditions(original, sample.roster.inclusion.paired)
    warnings += cautions.other_data(original, sample.data)

    same_data = sorted(with_same_data(original, sample.data, recognising_scores(original, sample)))
    if same_data:
        warnings.append(
            f"The original sample had the same data for {shortlist(same_data, 4)}. The signature and the "
            "findings were fitted to those, so their scores follow the tested variable better than a new "
            "person's would."
        )
    scores_table = pd.DataFrame({"participant_id": people, **columns, **findings})
    return ScoredPeople(original, sample, scores_table, same_data, warnings)
