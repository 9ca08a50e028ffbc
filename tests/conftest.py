import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from drift_nb.data.simulated_embarc import simulate_embarc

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


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def embarc():
    return simulate_embarc()


@pytest.fixture(scope="module")
def browser(require):
    """Headless Chromium, from PATH or the program named by CHROMIUM."""
    from playwright.sync_api import sync_playwright

    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    require(program, "Chromium is not on PATH, nor named by CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)
