import subprocess
import sys

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pymc.dims as pmd
import pytest

import diph_bayes as db
from diph_bayes.data import labelled_rows
from diph_bayes.symbolic.self_check import check_that_labels_survive
from tests.symbolic.rows.laws import ALPHA, GROUP, LAWS, NODES, STRENGTH, Positions, direct, draws_of, exact, logps

pytestmark = pytest.mark.usefixtures("interpreted")
both = pytest.mark.parametrize("law", LAWS)

EDGES = [["tea"], ["jam", "cola"], ["soup"], ["tea", "cola"], []]
H = db.Hypergraph(EDGES)
POINT = {"alpha_log__": np.log(ALPHA)}
WEIGHTS = np.array([0.5, 2, 0, 1, 3])


def wrapped(law, way, h, nodes=NODES, dim="item"):
    def dist(alpha, size=None):
        return law.kind.dist(*law.arguments(alpha), size=size)

    functions = {"dist": dist, "logp": lambda value, alpha: pm.logp(dist(alpha), value)}
    with pm.Model(coords={dim: nodes}) as model:
        alpha = pm.LogNormal("alpha", dims=dim)
        options = {"shape": (5, 4)} if h is None else {"observed": h() if callable(h) else h}
        pm.CustomDist("edges", alpha, **{way: functions[way]}, signature="(n)->(n)", **options)
    return model


@both
@pytest.mark.parametrize("way", ["dist", "logp"])
def test_a_custom_dist_matches_by_name_or_refuses(law, way):
    for h in (H, lambda: pm.Data("x", H)):
        model = wrapped(law, way, h)
        with model:
            assert logps(model, POINT) == pytest.approx(exact(law, H))
        assert logps(model, POINT) == pytest.approx(exact(law, H))
    assert logps(wrapped(law, way, H, dim="node"), POINT) == pytest.approx(exact(law, H))
    turned = logps(wrapped(law, way, H, NODES[::-1]), POINT)
    assert turned == pytest.approx(exact(law, [[NODES[::-1][NODES.index(x)] for x in edge] for edge in H]))
    with pytest.raises(db.InputError, match="Unknown node 'cola'"):
        logps(wrapped(law, way, H, [*NODES[:3], "milk"]), POINT)
    with pytest.raises(db.InputError, match="with model"):
        logps(pm.observe(wrapped(law, way, None), {"edges": H}), POINT)


def test_a_custom_dist_refuses_a_parameter_labelled_in_another_order():
    group = pd.Series(GROUP, NODES).sort_index()

    def logp(value, alpha):
        return pm.logp(db.GroupDiPH.dist(group, STRENGTH, alpha[None], [1.0]), value)

    with pm.Model(coords={"node": NODES}) as model:
        pm.CustomDist("edges", pm.LogNormal("alpha", dims="node"), logp=logp, signature="(n)->(n)", observed=H)
    with pytest.raises(db.InputError, match="one order"):
        model.logp()


@both
def test_the_law_in_a_custom_dist_can_be_queried(law):
    result = db.from_pymc(draws_of(alpha=ALPHA), wrapped(law, "dist", H, dim="node"))
    assert db.log_predictive(result, EDGES) == pytest.approx(exact(law, H))
    with pytest.raises(db.InputError, match="a second model"):
        db.from_pymc(draws_of(alpha=ALPHA), wrapped(law, "logp", H, dim="node"))


@both
@pytest.mark.filterwarnings("ignore:The columns of 'x'")
@pytest.mark.parametrize("coords", [{"node": NODES}, {"node": NODES, "column": range(4)}])
def test_new_sets_may_lack_a_node_of_the_dims(law, coords):
    with pm.Model(coords=coords) as model:
        direct(law, pm.Data("x", db.Hypergraph(H, NODES), dims=("set", list(coords)[-1])))
    few = db.Hypergraph([["tea"], ["cola", "tea"]])
    for each in (cloudpickle.loads(cloudpickle.dumps(model)), model):
        pm.set_data({"x": few}, model=each)
        assert logps(each) == pytest.approx(exact(law, few))
    with pytest.raises(db.InputError, match="Unknown node 'milk'"):
        pm.set_data({"x": db.Hypergraph([["tea", "milk"]])}, model=model)


def weighted(law, potential, **options):
    with pm.Model(coords={"node": NODES}) as model:
        dist = law.kind.dist(*law.arguments(pm.LogNormal("alpha", dims="node")), **options)
        pm.Potential("edges", potential(pm.logp(dist, H)))
    return model


@both
@pytest.mark.parametrize("potential", [lambda x: WEIGHTS * x, lambda x: x @ pm.Data("weights", WEIGHTS)])
def test_sets_may_have_weights(law, potential, tmp_path):
    model = weighted(law, potential)
    assert model.compile_logp(model.potentials)(POINT) == pytest.approx(WEIGHTS @ exact(law, H))
    db.save(db.from_pymc(draws_of(alpha=ALPHA), model), tmp_path / "weighted.nc")
    result = db.load(tmp_path / "weighted.nc")
    assert db.log_predictive(result, EDGES) == pytest.approx(exact(law, H))
    assert result["diph_data"]["edge_size"].values.tolist() == [1, 2, 2, 0]
    assert "have weights" in str(db.diagnose(result))
    with pytest.warns(db.DataWarning, match="each counts once"):
        db.check_pairs(result)


@pytest.mark.parametrize(
    ("potential", "message"),
    [
        (lambda x: pm.math.logaddexp(x, -3), "pm.Mixture"),
        (lambda x: pm.LogNormal("power") * x, "fixed weights"),
        (lambda x: (WEIGHTS - 1) * x, "not negative"),
    ],
)
def test_other_potentials_are_refused_with_advice(potential, message):
    with pytest.raises(db.InputError, match=message):
        db.sample_model(weighted(Positions, potential))


def test_a_copy_of_a_weighted_model_is_refused():
    with pytest.raises(db.InputError, match="Pass the original"):
        db.from_pymc(draws_of(alpha=ALPHA), weighted(Positions, lambda x: WEIGHTS * x).copy())


@both
def test_variables_of_pymc_dims_get_advice_that_works(law):
    with pm.Model(coords={"item": NODES, "other": NODES[::-1]}) as model:
        alpha = pmd.LogNormal("alpha", dims="item")
        with pytest.raises(db.InputError, match=r"offset is a variable of pymc.dims.*\.values"):
            direct(law, H, offset=alpha)
        law.kind("edges", *law.arguments(alpha.values), observed=H)
    assert logps(model, POINT) == pytest.approx(exact(law, H))


def test_a_minibatch_may_be_made_before_either_distribution_is_imported():
    program = (
        "import sys, pytensor.tensor as pt, diph_bayes as db\n"
        "print(pt.as_tensor(db.Hypergraph([['b'], ['a']])).tag.columns, 'diph_bayes.symbolic' in sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "('a', 'b') False\n"
    )


@both
def test_nan_in_the_observed_sets_gets_a_remedy(law):
    with pm.Model(), pytest.raises(db.InputError, match=r"row 1.*unmeasured=True"):
        direct(law, np.array([[1, 0, 0, 0], [0, np.nan, 1, 0]]))


@both
@pytest.mark.parametrize("broken", ["mark", "filter"])
def test_a_pymc_that_drops_labels_is_refused(law, broken, monkeypatch):
    observe = pm.observe
    if broken == "mark":
        monkeypatch.setattr(labelled_rows, "_marked_rows", labelled_rows._rows)
    else:
        monkeypatch.setattr(pm, "observe", lambda model, x: observe(model, {k: x[k].to_numpy() for k in x}))
    check_that_labels_survive.cache_clear()
    for _ in range(2):
        with pytest.raises(RuntimeError, match="pm.Data" if broken == "mark" else "survive pm.observe,"):
            law.kind.dist(*law.arguments())
