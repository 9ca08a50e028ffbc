import numpy as np
import pandas as pd
import pytest

from drift_nb.data.reading import read_trial

ROLES = {
    "treatment": "arm",
    "treated": "drug",
    "control": "placebo",
    "items": {"q*": "lower"},
    "geo": {"better": "higher"},
    "covariates": ["age", "site"],
    "id": "id",
}


@pytest.fixture(scope="session")
def simulated():
    """A small simulated trial, with a few gaps. Tests must not change it."""
    rng = np.random.default_rng(0)
    burden = rng.normal(size=(60, 1)) + 0.6 * rng.normal(size=(60, 4))
    ratings = np.digitize(burden, [-0.7, 0, 0.7]).astype(float)
    frame = pd.DataFrame(
        {
            "id": [f"{number:03}" for number in range(60)],
            "arm": ["drug", "placebo"] * 30,
            "age": rng.uniform(20, 65, 60).round(1),
            "site": rng.choice(["Leeds", "York", "Zürich"], 60),
            **{f"q{j + 1}": ratings[:, j] for j in range(3)},
            "better": (burden[:, 3] < 0).astype(float),
        }
    )
    frame.loc[2, "q1"] = frame.loc[4, "age"] = frame.loc[6, "better"] = np.nan
    return frame


@pytest.fixture
def frame(simulated):
    return simulated.copy()


@pytest.fixture(scope="session")
def read():
    """`read_trial` with the roles of the simulated trial, unless they are overridden."""
    return lambda source, **changes: read_trial(source, **ROLES | changes)


@pytest.fixture(scope="session")
def assert_holds():
    """Compare a trial with the plain frame that it should mean, without using the reader."""

    def check(trial, frame):
        levels = np.array([*trial.schema.covariates[1].levels, ""])
        age, site = trial.patients.covariates.T
        assert trial.patients.ids.tolist() == frame["id"].tolist()
        assert trial.arm.tolist() == (frame["arm"] == "drug").astype(int).tolist()
        assert (
            levels[np.nan_to_num(site, nan=-1).astype(int)].tolist()
            == frame["site"].fillna("").tolist()
        )
        np.testing.assert_allclose(age, frame["age"], rtol=1e-12)
        np.testing.assert_equal(trial.items.values, -frame[["q1", "q2", "q3"]].to_numpy(float))
        np.testing.assert_equal(trial.geo.values[:, 0], frame["better"].to_numpy(float))

    return check
