import gc
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from tests.commands import Study, numbers, sccn_bids
from tests.fmriprep import extract, make_run

os.environ.update(NIPYPE_NO_ET="1", NO_ET="1")
USUAL_GC = gc.get_threshold()
RARE_GC = 50_000  # with all libraries and tests loaded, collections are slow
gc.set_threshold(RARE_GC)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Real data that may not be redistributed: set SCCN_DATA, or keep it in ../shared/data."""
    folder = Path(os.environ.get("SCCN_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the real data are not at {folder}; SCCN_DATA names another folder")
    return folder


@pytest.fixture
def usual_gc():
    """Garbage is collected as often as for users, which a tight limit on memory needs."""
    gc.set_threshold(*USUAL_GC)
    yield
    gc.set_threshold(RARE_GC)


@pytest.fixture
def root(tmp_path):
    """Where a test makes its fMRIPrep folder; the output goes to `out` beside it."""
    return tmp_path / "fmriprep"


@pytest.fixture
def three(root):
    for person in "123":
        make_run(root, f"sub-0{person}_task-rest")
    extract(root)
    return root


@pytest.fixture(scope="session")
def warm():
    """Load the kernels and libraries once, so that every forked worker inherits them."""
    import sccn_bids as package
    import sccn_bids.report.group.page
    import sccn_bids.report.participant.page

    rng = np.random.default_rng(0)
    series = package.TimeSeries(*rng.normal(size=(2, 10, 27, 20)).astype(np.float32))
    cube = np.argwhere(np.ones((3, 3, 3)))
    package.analyze(series, cube, cube, np.arange(10) % 2, n_permutations=2)


def _skip_reports(patch):
    """Drawing takes longer than all else in these small studies, and has tests of its own."""

    def group_report(folder):
        for name in ("methods.md", "citations.bib", "report.html"):
            (folder / name).write_text("not drawn")

    def participant_report(output_dir, person, label):
        (output_dir / f"{person}.html").write_text("not drawn")

    patch.setattr("sccn_bids.report.group.page.write_group_report", group_report)
    patch.setattr("sccn_bids.report.participant.page.write_participant_report", participant_report)


@pytest.fixture
def no_reports(warm, monkeypatch):
    _skip_reports(monkeypatch)


@pytest.fixture(scope="session")
def extracted(warm, tmp_path_factory):
    """Twenty people, three small regions and a strong effect, extracted. Do not write into it."""
    from sccn_bids.simulate.dataset import simulate_dataset

    folder = tmp_path_factory.mktemp("study")
    truth = simulate_dataset(
        folder / "fmriprep", n_subjects=20, n_volumes=300, n_regions=3, region_size=90, effect=1
    )
    with pytest.MonkeyPatch.context() as patch:
        _skip_reports(patch)
        assert sccn_bids(truth.folder, folder / "out", "participant", *truth.participant_flags) == 0
    return Study(truth, folder / "out")


@pytest.fixture
def study(extracted, no_reports, tmp_path):
    """A copy of the extracted study, to write into."""
    return Study(extracted.truth, shutil.copytree(extracted.out, tmp_path / "out"))


@pytest.fixture(scope="session")
def reference(extracted, tmp_path_factory):
    """The numbers of the plain analysis, run in one go by one process."""
    study = Study(extracted.truth, shutil.copytree(extracted.out, tmp_path_factory.mktemp("plain") / "out"))
    with pytest.MonkeyPatch.context() as patch:
        _skip_reports(patch)
        assert study.group() == 0
    return numbers(study.result())
