"""What becomes of a saved result in the new sample: its signatures, its findings, and the cautions."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from sccn_bids.replication import cautions
from sccn_bids.replication.counterparts import Counterparts, Description, change_orientation
from sccn_bids.replication.finding_outcome import AppliedFindings, apply_findings
from sccn_bids.replication.original import Original
from sccn_bids.replication.sample import Sample
from sccn_bids.replication.scores import score_finding
from sccn_bids.replication.shared_people import Scores, SharedPeople, find_shared, recognising_scores
from sccn_bids.replication.signature_outcome import AppliedSignatures, apply_signatures
from sccn_bids.replication.signatures import refuse_unfit, score_signatures
from sccn_bids.replication.verdicts import NOT_CONFIRMED, headline
from sccn_bids.report.words import percent
from sccn_bids.results.power import USUAL_POWER
from sccn_bids.settings import Analysis
from sccn_bids.study.design.description import contrasts_of
from sccn_bids.study.inputs import Inputs

SAME_PEOPLE = "the original was made from these very people, who cannot confirm it"


@dataclass(frozen=True, eq=False)
class AppliedResult:
    """The outcome of `sccn apply`.

    Attributes
    ----------
    contrasts : each new contrast that stands for one of the original's, by the latter's name.
    signatures, findings : what became of those. Each has its own alpha; the first may have fewer people.
    scores : scores.tsv.
    """

    original: Original
    inputs: Inputs
    analysis: Analysis
    contrasts: Mapping[str, Description]
    signatures: AppliedSignatures
    findings: AppliedFindings
    scores: pd.DataFrame
    shared: SharedPeople
    warnings: list[str]

    @property
    def meanings(self) -> dict[str, str]:
        """What + means in each contrast of the `findings`, as a clause."""
        contrasts = (*self.original.described.values(), *self.contrasts.values())
        clauses = {contrast["name"]: contrast["positive"] for contrast in contrasts}
        return {name: clauses[name] for name in self.findings.table["contrast"]}

    @property
    def findings_headline(self) -> str:
        if self.findings.table.empty:
            return "The original has no significant finding to test"
        return headline(self.findings.table["outcome"], "finding", same_people=self.shared.is_dependent)

    @property
    def power_in_words(self) -> str:
        """How to read the findings that are not confirmed; or nothing, if there are none."""
        table = self.findings.table
        missed = table[table["outcome"] == NOT_CONFIRMED]
        if missed.empty:
            return ""
        if missed["power"].isna().all():
            return "This sample’s power is not known, since the original has no held-out effects."
        n_telling = int((missed["power"] >= USUAL_POWER).sum())
        text = f"For the finding that is not confirmed, the power here was {percent(missed['power'].iloc[0])}"
        if len(missed) > 1:
            text = f"Of the {len(missed):,} that are not confirmed, {n_telling or 'none'} had a power of "
            text += f"{percent(USUAL_POWER)} or more here"
        if n_telling == len(missed):
            return f"{text}. That speaks against an effect as strong as the original’s."
        return f"{text}. With little power, “not confirmed” says little."

    @property
    def signature_headline(self) -> str:
        """Empty where the original has none."""
        if self.signatures.table.empty:
            return ""
        return headline(self.signatures.table["outcome"], "signature", same_people=self.shared.is_dependent)


def apply_result(
    original: Original, sample: Sample, inputs: Inputs, analysis: Analysis, counterparts: Counterparts
) -> AppliedResult:
    """Score the signatures and the significant findings, and test those that the data and the model allow."""
    design = inputs.design
    where = design.description["where"]

    # Each person's scores.
    on_signatures = score_signatures(original, sample)
    on_findings = {
        finding.name: score_finding(original, finding, inputs.data) for finding in original.located
    }
    signature_columns = {name: scores.values for name, scores in on_signatures.items()}
    finding_columns = {name: scores.values for name, scores in on_findings.items()}

    # Nobody of the original sample may confirm anything.
    turn = change_orientation(original.design["paired"], design.description["paired"])
    exact: list[Scores] = [
        {name: turn * scores.values for name, scores in on_findings.items() if not scores.reason}
    ]
    if not all(scores.reason for scores in on_signatures.values()):
        exact.insert(0, recognising_scores(original, sample))
    shared = find_shared(original, inputs, exact, signature_columns)
    untested = counterparts.reasons
    if shared.people == sorted(design.participants):  # their scores are still of use, such as on another grid
        untested = dict.fromkeys(original.described, SAME_PEOPLE) | untested
    elif shared.people:
        raise shared.refusal(where)

    # Each signature and each finding is tested for its contrast.
    described = contrasts_of(design.description)
    contrasts = {name: described[place] for name, place in counterparts.places.items()}
    signatures = apply_signatures(original, on_signatures, sample, design, contrasts, untested, analysis)
    if not (on_findings or shared.is_dependent):
        refuse_unfit(original, list(signatures.table["reason"].fillna("")))
    findings = apply_findings(original, on_findings, inputs, contrasts, untested, analysis)

    warnings = [
        *(findings.warnings or signatures.warnings),  # both would name the same people
        *shared.warnings(where),
        *cautions.untested(signatures.table, findings.table),
        *cautions.unscored_people(on_signatures),
        *cautions.relative_findings(original, findings.tested.tests),
        *cautions.diluted_findings(original, on_findings),
        *cautions.other_model(original, contrasts, described),
        *cautions.other_data(original, inputs.data),
        *cautions.too_few_permutations(findings.tested.permutations.count, analysis.alpha),
    ]
    table = pd.DataFrame({"participant_id": design.participants, **finding_columns, **signature_columns})
    return AppliedResult(original, inputs, analysis, contrasts, signatures, findings, table, shared, warnings)
