import pytest
from hypothesis import settings

from tests.support.paths import ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _instrument_locks(tmp_path_factory):
    """Some tests kill an instrument's owner, which leaves its lock file behind."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LABCTL_LOCKS", str(tmp_path_factory.mktemp("locks")))
        yield


@pytest.fixture(scope="session")
def real():
    """Other people's measurements, kept outside the project."""
    folder = ROOT.parent / "shared" / "real"
    if not folder.is_dir():
        pytest.skip(f"other people's measurements are not part of the project, and are not at {folder}")
    return folder


@pytest.fixture(scope="session")
def configs():
    return ROOT / "configs"
