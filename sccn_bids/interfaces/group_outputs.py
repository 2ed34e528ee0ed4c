"""The nodes that only the group level's own graph has: for scratch space and the result folder."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    DynamicTraitedSpec,
    File,
    InputMultiObject,
    TraitedSpec,
    traits,
)

from sccn_bids._utils.files import write_json, write_text
from sccn_bids.interfaces.base import Stage, Waiting
from sccn_bids.results.images import write_maps, write_masks, write_stability
from sccn_bids.results.result import load_result
from sccn_bids.results.summary import summarise
from sccn_bids.results.tables import rank_findings, write_tables
from sccn_bids.study.study import Study


class _ReleaseInputs(DynamicTraitedSpec, BaseInterfaceInputSpec):
    edges = InputMultiObject(Directory(), mandatory=True, desc="a pair's store")
    next_pair = File(desc="the region pair whose edges wait for the room")


class _ReleaseOutputs(TraitedSpec):
    next_pair = File(desc="that pair, which can now be fitted")


class ReleaseEdges(Waiting):
    """Remove a pair's store once the files of all its searches have arrived."""

    input_spec = _ReleaseInputs
    output_spec = _ReleaseOutputs

    def _work(self, inputs: Any, cwd: Path) -> dict[str, Any]:
        for folder in inputs.edges:
            shutil.rmtree(folder, ignore_errors=True)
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
        study = Study.load(inputs.study)
        folder = Path(inputs.results[0]).parent
        results = []
        for pair, path in zip(study.pairs, inputs.results, strict=True):
            result = load_result(Path(path))
            write_maps(folder, study, pair, result)
            without_t = tuple(replace(contrast, t=None) for contrast in result.by_contrast)
            results.append(replace(result, by_contrast=without_t))  # one pair's edges at a time
        ranked = rank_findings(study.pairs, results)
        write_masks(folder, study, ranked)
        write_stability(folder, study, ranked)
        write_tables(folder, study, results, ranked)
        write_text(folder / "settings.toml", study.record.toml)
        write_json(folder / "summary.json", summarise(study, results))
        study.folder.seal(folder)
        return {"folder": str(folder)}
