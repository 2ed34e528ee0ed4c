"""Ready matrices as the inputs of an analysis, for `sccn matrices` and `sccn apply`."""

from sccn_bids.settings import MatrixInputs, Settings
from sccn_bids.study.inputs import Inputs
from sccn_bids.study.matrices.cohort import load_matrices
from sccn_bids.workflows.engine.resources import Resources


def load_ready(matrices: MatrixInputs, settings: Settings, resources: Resources) -> Inputs:
    """What `load_inputs` is for stored series."""
    data, design = load_matrices(
        matrices,
        settings.variables,
        resources.work_dir,
        settings.inclusion,
        settings.selection,
        resources.mem_mb,
    )
    return Inputs(data, design, data.excluded, data.pairs)
