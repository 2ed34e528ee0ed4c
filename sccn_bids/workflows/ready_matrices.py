"""Ready matrices as the inputs of an analysis, for `sccn matrices` and `sccn apply`."""

from sccn_bids.settings import MatrixInputs, Settings
from sccn_bids.study.inputs import Inputs, make_inputs
from sccn_bids.study.matrices.cohort import load_matrix_cohort
from sccn_bids.workflows.engine.resources import Resources


def load_ready(matrices: MatrixInputs, settings: Settings, resources: Resources) -> Inputs:
    """What `load_inputs` is for stored series."""
    cohort, roster = load_matrix_cohort(matrices, settings, resources.work_dir, resources.mem_mb)
    return make_inputs(cohort, roster, cohort.pairs)
