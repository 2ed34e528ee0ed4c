import shutil

import pytest

from tests.fmriprep import extract, make_run


@pytest.fixture(scope="session")
def three_extracted(tmp_path_factory):
    root = tmp_path_factory.mktemp("three") / "fmriprep"
    for person in "123":
        make_run(root, f"sub-0{person}_task-rest")
    extract(root)
    return root


@pytest.fixture
def three(three_extracted, tmp_path):
    """A dataset of three people with its series beside it. Copying them is quicker than extracting."""
    return shutil.copytree(three_extracted.parent, tmp_path, dirs_exist_ok=True) / "fmriprep"
