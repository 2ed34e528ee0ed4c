import nibabel as nb
import numpy as np
import pytest

from sccn_bids.errors import OutputError, UsageError
from sccn_bids.simulate.dataset import simulate_dataset
from tests.fmriprep import cohort_of, extract


def test_denoising_uncovers_the_planted_pair_and_nothing_else(root):
    truth = simulate_dataset(root, n_subjects=6, region_size=120, effect=0.9)
    planted, rest = {}, {}
    for label, strategy in (("raw", "none"), ("denoised", "simple")):
        rois = truth.participant_flags[3::2]
        extract(root, atlas=str(truth.atlas), roi=rois, denoise_strategy=strategy, denoise_label=label)
        cohort = cohort_of(root, denoise_label=label)
        pairs = zip(cohort.series(truth.roi_a), cohort.series(truth.roi_b), strict=True)
        r = np.array([a[:] @ b[:].T / a.shape[1] for a, b in pairs])
        in_a, in_b = (
            nb.load(mask).get_fdata()[tuple(cohort.regions[name].voxels.T)] > 0
            for name, mask in ((truth.roi_a, truth.mask_a), (truth.roi_b, truth.mask_b))
        )
        block = np.outer(in_a, in_b)
        planted[label], rest[label] = r[:, block].mean(axis=1), r[:, ~block].mean(axis=1)
    assert block.sum() == truth.size_a * truth.size_b == 400
    assert truth.direction == "+"
    assert planted["denoised"][1::2].min() > planted["denoised"][::2].max()
    assert abs(rest["denoised"][1::2].mean() - rest["denoised"][::2].mean()) < 0.05
    assert rest["raw"].mean() > rest["denoised"].mean() + 0.2
    assert truth.edge_dice(truth.mask_a, truth.mask_b) == 1
    assert truth.edge_dice(truth.mask_a, truth.mask_a) == 0


def test_a_simulation_is_seeded_and_replaces_nothing(tmp_path):
    size = {"n_subjects": 1, "n_volumes": 40, "region_size": 20, "n_sessions": 2, "n_runs": 2}
    images = []
    for name in ("first", "second", "first"):
        simulate_dataset(tmp_path / name, **size)
        images.append([path.read_bytes() for path in sorted((tmp_path / name).rglob("*bold.nii.gz"))])
    assert images[0] == images[1] == images[2]
    assert len(set(images[0])) == 4
    with pytest.raises(OutputError, match="already holds"):
        simulate_dataset(tmp_path / "first", **size, random_seed=1)
    with pytest.raises(UsageError, match="--n-regions"):
        simulate_dataset(tmp_path / "third", n_regions=9)
