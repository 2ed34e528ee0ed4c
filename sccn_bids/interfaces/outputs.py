"""The nodes that only the commands' graphs have: for scratch space, the result folder and the reports."""

import shutil
from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    DynamicTraitedSpec,
    File,
    TraitedSpec,
    traits,
)

from sccn_bids.interfaces.base import Stage, Waiting


class _ReleaseInputs(DynamicTraitedSpec, BaseInterfaceInputSpec):
    edges = Directory(mandatory=True, desc="a pair's store")
    next_pair = File(desc="the region pair whose edges wait for the room")


class _ReleaseOutputs(TraitedSpec):
    next_pair = File(desc="that pair, which can now be fitted")


class ReleaseEdges(Waiting):
    """Remove a pair's store once the files of all its searches have arrived."""

    input_spec = _ReleaseInputs
    output_spec = _ReleaseOutputs

    def _work(self, inputs: Any, cwd: Path) -> dict[str, Any]:
        shutil.rmtree(inputs.edges, ignore_errors=True)
        return {"next_pair": inputs.next_pair}


class _OutputsInputs(BaseInterfaceInputSpec):
    study = File(exists=True, mandatory=True, desc="the saved study")
    results = traits.List(File(exists=True), mandatory=True, desc="each pair's result, all in one folder")


class _OutputsOutputs(TraitedSpec):
    folder = Directory(exists=True, desc="that folder, whole but for its report")


class WriteOutputs(Stage):
    """Write the tables, the images and the summary beside the results, and seal their folder."""

    input_spec = _OutputsInputs
    output_spec = _OutputsOutputs

    def _work(self, inputs: Any, cwd: Path) -> dict[str, Any]:
        from sccn_bids.results.write import write_results
        from sccn_bids.study.study import Study

        files = [Path(path) for path in inputs.results]
        write_results(Study.load(inputs.study), files)
        return {"folder": str(files[0].parent)}


class _ParticipantInputs(DynamicTraitedSpec, BaseInterfaceInputSpec):
    output_dir = Directory(mandatory=True, desc="the folder of the stored series")
    participant_id = traits.Str(mandatory=True, desc="the person, with sub-")
    denoise_label = traits.Str(mandatory=True, desc="the label of the series")


class _GroupInputs(BaseInterfaceInputSpec):
    folder = Directory(exists=True, mandatory=True, desc="a result folder")


class ParticipantReport(Waiting):
    """Draw one person's report, once the records of their runs have arrived."""

    input_spec = _ParticipantInputs
    output_spec = TraitedSpec
    cost = 0.5

    def _work(self, inputs: Any, cwd: Path) -> dict[str, Any]:
        from sccn_bids.report.participant.page import write_participant_report

        write_participant_report(Path(inputs.output_dir), inputs.participant_id, inputs.denoise_label)
        return {}


class GroupReport(Stage):
    """Draw a result's report."""

    input_spec = _GroupInputs
    output_spec = TraitedSpec

    def _work(self, inputs: Any, cwd: Path) -> dict[str, Any]:
        from sccn_bids.report.group.page import write_group_report

        write_group_report(Path(inputs.folder))
        return {}
