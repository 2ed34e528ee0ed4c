import pytest

from tests.promises.release import Release


@pytest.fixture(params=["0.1.0", "0.2.0"])
def release(request):
    return Release(request.param)


@pytest.fixture
def old(release, tmp_path):
    return release.copy_to(tmp_path / "study")
