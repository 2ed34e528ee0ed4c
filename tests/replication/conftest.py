import shutil

import pytest

from tests.commands import Study
from tests.conftest import _skip_reports


@pytest.fixture(scope="session")
def original(extracted, tmp_path_factory):
    """The result folder of the extracted study's three region pairs. Do not write into its study."""
    study = Study(extracted.truth, shutil.copytree(extracted.out, tmp_path_factory.mktemp("first") / "out"))
    with pytest.MonkeyPatch.context() as patch:
        _skip_reports(patch)
        assert study.group("--covariates", "age", "--alpha", 0.1, pair=False) == 0
    return study.result()


@pytest.fixture
def no_page(no_reports, monkeypatch):
    monkeypatch.setattr("sccn_bids.workflows.apply.write_report", lambda *_: None)
