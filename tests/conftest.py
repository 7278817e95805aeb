import gc
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

import diph_bayes as db
from diph_bayes.commands import demo
from tests import regression_oracle

os.environ["MPLBACKEND"] = "agg"
# The compilers make millions of lasting objects, which the collector would otherwise go through again and again.
gc.set_threshold(200_000, 50, 50)
DATA_FOLDER = Path(os.environ.get("DIPH_DATA", Path(__file__).parents[2] / "shared" / "data")).absolute()

SEED_SHIFT = int(os.environ.get("DIPH_SEED_SHIFT") or 0)

settings.register_profile("seeded", derandomize=not SEED_SHIFT, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    """`DIPH_SEED_SHIFT=3` gives every test other random numbers, here and in the processes that it starts."""
    if SEED_SHIFT:
        from tests.shifted_seeds import sitecustomize

        folder = str(Path(sitecustomize.__file__).parent)
        sys.path.insert(0, folder)
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [folder, os.environ.get("PYTHONPATH")]))
        config.option.hypothesis_seed = SEED_SHIFT


def pytest_collection_modifyitems(items):
    """The slowest file goes first, so that no worker is left alone with it at the end."""
    items.sort(key=lambda item: item.path.name != "test_notebooks.py")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which the project does not ship."""
    if not DATA_FOLDER.is_dir():
        pytest.skip("the public data sets are absent; set DIPH_DATA to their folder")
    return DATA_FOLDER


@pytest.fixture(scope="session")
def cafe():
    """A small true model with named nodes, data from it, the MLE and a short posterior."""
    truth = demo.cafe()
    data = truth.sample(2000, seed=1)
    idata = db.sample_posterior(data, 3, draws=300, tune=200, seed=2, progressbar=False)
    return SimpleNamespace(truth=truth, data=data, fit=db.fit_mle(data, 3, seed=2), idata=idata)


@pytest.fixture(scope="session")
def bistro():
    """A small true model of groups and themes, data from it, and a posterior."""
    from diph_bayes.grouping.sampling import sample_and_judge

    truth = demo.bistro()
    data = truth.sample(3000, seed=1)
    lengths = {"draws": 150, "tune": 1200, "thin": 24, "doublings": 2}  # so that it converges at nearly any seed
    idata, _ = sample_and_judge(data, themes=16, seed=2, progressbar=False, **lengths)
    return SimpleNamespace(truth=truth, data=data, idata=idata)


@pytest.fixture
def interpreted():
    """Skip compiling, in tests of what a graph means."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="session")
def clinic():
    """A small true regression, sets from it with their covariates, the MLE and a short posterior."""
    rng = np.random.default_rng(0)
    truth = regression_oracle.truth(rng)
    people = regression_oracle.people(30_000, rng)
    data = db.Hypergraph(truth.sample(people, rng), range(7))
    options = {"formula": regression_oracle.FORMULA, "covariates": people}
    idata = db.sample_posterior(data, 2, draws=300, tune=200, chains=2, thin=1, seed=1, progressbar=False, **options)
    fit = db.fit_mle(data, 2, seed=1, starts=2, **options)
    return SimpleNamespace(truth=truth, data=data, people=people, options=options, fit=fit, idata=idata)
