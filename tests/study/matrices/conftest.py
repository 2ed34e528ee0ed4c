from pathlib import Path

import pytest

from tests import parcels
from tests.study.matrices.loading import LABELS, NAMES


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Every test works in an empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def six_people(folder):
    """Their table, an atlas of twelve named parcels, and the empty folder fc for their files."""
    parcels.write_people(folder / "p.tsv", 6)
    parcels.write_row_atlas("atlas", LABELS, NAMES)
    Path("fc").mkdir()
