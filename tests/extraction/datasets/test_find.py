"""A folder that no reader takes says what it holds."""

import pytest

from sccn_bids.errors import MissingInputError, UsageError
from tests.fmriprep import extract


def touch(root, names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def test_cpac_is_named_and_its_versions_of_a_run_are_not_pooled(shared_data, root):
    touch(root, (shared_data / "layouts" / "cpac" / "sub-colornest001_files.txt").read_text().split())
    with pytest.raises(MissingInputError, match=r"(?s)C-PAC.*NIfTI: \d+.*--images-table"):
        extract(root)
    with pytest.raises(UsageError, match=r'versions of one run.*"reg": "36Parameter"'):
        extract(root / "cpac_RBCv0", denoise_strategy="none")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["notes.txt", ".git/a.nii"], "holds no images"),
        (["a/1.dcm", "a/2.dcm"], r"DICOM: 2, such as a/1.dcm\n.*once they are saved as NIfTI"),
        (["sub-1/func/sub-1_task-a_bold.nii.gz"], r"raw BIDS dataset(.|\n)*run fMRIPrep first"),
        (["conn_study.mat", "s1/swaurest.nii"], r"CONN project.*\n  NIfTI: 1, such as s1/swaurest.nii"),
        (["a.pconn.nii"], r"are:\n  connectivity matrices: 1(.|\n)*sccn matrices"),
    ],
)
def test_other_folders(root, names, message):
    touch(root, names)
    with pytest.raises(MissingInputError, match=message):
        extract(root)
