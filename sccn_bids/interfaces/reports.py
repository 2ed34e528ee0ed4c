"""The nodes that draw the two levels' reports, from saved files alone."""

from importlib import import_module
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


class _ParticipantInputs(DynamicTraitedSpec, BaseInterfaceInputSpec):
    output_dir = Directory(mandatory=True, desc="the folder of the stored series")
    participant_id = traits.Str(mandatory=True, desc="the person, with sub-")
    denoise_label = traits.Str(mandatory=True, desc="the label of the series")


class _GroupInputs(BaseInterfaceInputSpec):
    folder = Directory(exists=True, mandatory=True, desc="a result folder")


class _ReportOutputs(TraitedSpec):
    report = File(desc="the page")


class ParticipantReport(Waiting):
    """Draw one person's report, once the records of their runs have arrived."""

    input_spec = _ParticipantInputs
    output_spec = _ReportOutputs
    cost = 0.5

    def _work(self, inputs: Any, cwd: Path) -> dict[str, Any]:
        from sccn_bids.report.participant.page import write_participant_report

        write_participant_report(Path(inputs.output_dir), inputs.participant_id, inputs.denoise_label)
        return {"report": str(Path(inputs.output_dir, f"{inputs.participant_id}.html"))}


class GroupReport(Stage):
    """Draw a result's report."""

    input_spec = _GroupInputs
    output_spec = _ReportOutputs

    @staticmethod
    def warm_up() -> None:
        """Load what every report needs, which takes as long as drawing a small one."""
        from sccn_bids.report.anatomy import background
        from sccn_bids.report.page import compile_templates
        from sccn_bids.report.public_words import PublicWords

        import_module("sccn_bids.report.group.page")
        import_module("matplotlib.backends.backend_svg")
        compile_templates("base", "parts", "group", "private")
        PublicWords(names=(), ids=())
        background("MNI152")

    def _work(self, inputs: Any, cwd: Path) -> dict[str, Any]:
        from sccn_bids.report.group.page import write_group_report

        write_group_report(Path(inputs.folder))
        return {"report": str(Path(inputs.folder, "report.html"))}
