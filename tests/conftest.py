import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def require():
    """Skip a test whose prerequisite is absent; in CI, fail it."""

    def check(present, reason):
        if present:
            return
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)

    return check


@pytest.fixture(scope="session")
def real_file(require):
    """The path of a real data set in the folder named by DRIFT_DATA."""

    def find(name):
        folder = os.environ.get("DRIFT_DATA")
        path = Path(folder or ".", name).resolve()
        require(folder and path.exists(), f"{name} is not in the folder named by DRIFT_DATA")
        return path

    return find


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).parent / "fixtures"
