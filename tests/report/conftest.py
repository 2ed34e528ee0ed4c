import re
import shutil

import numpy as np
import pytest

from sccn_bids.report.group import write_group_report
from sccn_bids.report.pages import write_contents
from sccn_bids.report.participant.page import write_participant_report
from sccn_bids.report.saved.study import SavedStudy
from sccn_bids.results.load import load_results
from sccn_bids.settings import Variables
from tests.fmriprep import SHAPE, extract, make_run, noise
from tests.report.planted import ODD_COLUMN, ODD_LABEL, ODD_LEVELS, people_table, save_study

QUIET = ("background-networking", "component-update", "sync", "quic")
LOCAL_PAGE = re.compile(r"data:|file://[^?#]+\.html($|[?#])")


@pytest.fixture(scope="session")
def drawn(tmp_path_factory):
    """Three region pairs with 3, 0 and 1 findings, patients who move more, and names that look like code."""
    folder = save_study(
        tmp_path_factory.mktemp("out") / "group" / "a #1",
        (3, 0, 1),
        table=people_table(40, ODD_LEVELS).rename(columns={"age": ODD_COLUMN}),
        variables=Variables(test="group", compare=ODD_LEVELS, covariates=(ODD_COLUMN, "sex")),
        label=ODD_LABEL,
        extra_motion=0.2,
        excluded={"sub-98": f"missing value in {ODD_COLUMN}", "sub-99": f"missing value in {ODD_COLUMN}"},
    )
    write_group_report(folder)
    for person in people_table(40).participant_id:
        (folder.parents[1] / f"{person}.html").write_text(f"<title>{person}</title>")
    write_contents(folder.parents[1])
    return folder


@pytest.fixture
def study_of(tmp_path):
    """A planted study for tests of words and numbers, with this many findings in each region pair."""

    def plant(*n_found, **options):
        folder = save_study(tmp_path, n_found or (1,), sizes=(60,) * 6, with_images=False, **options)
        return SavedStudy(load_results(folder))

    return plant


@pytest.fixture(scope="session")
def participant_page(tmp_path_factory):
    """Run 1 has a jolt at volume 30 and lacks 12 of region a's 36 voxels; run 2 is too short to use."""
    root = tmp_path_factory.mktemp("participant") / "fmriprep"
    mask = np.ones(SHAPE)
    mask[1] = 0
    fd = np.where(np.arange(1, 70) == 30, 2.0, 0.1)
    make_run(root, "sub-01_task-rest_run-1", mask=mask, fd=fd)
    make_run(root, "sub-01_task-rest_run-2", noise(20), fd=0.1)
    extract(root, fd_thresh=0.5, dummy_scans=2)
    return write_participant_report(root.parent / "out", "sub-01", "denoised")


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("no chromium on PATH")
    with api.sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET)]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def visit(browser):
    """Open a file. The test fails if its page logs anything, or asks for anything but pages."""
    page, faults = browser.new_page(offline=True), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: LOCAL_PAGE.match(request.url) or faults.append(request.url))

    def open_file(path, fragment=""):
        page.goto(path.as_uri() + fragment)
        return page

    yield open_file
    page.close()
    assert faults == []
