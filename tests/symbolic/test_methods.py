"""The table of methods in docs/pymc.md, with a test for each cell."""

import re
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib.util import find_spec
from itertools import product
from multiprocessing import get_context

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.blocking import DictToArrayBijection, RaveledVars
from pytensor.gradient import hessian_vector_product, pushforward

import diph_bayes as db
from diph_bayes.symbolic.shapes import INTERPRETED
from tests import oracle
from tests.custom import test_approximations
from tests.symbolic import test_containers

N_EDGES = 1500
NODES = list("abcdef")
DAY = np.arange(N_EDGES) % 4
PRICE = oracle.fixed(0).normal(size=(4, 6))
CLOSED = np.where(np.eye(4, 6) * [0, 1, 0, 0, 0, 0], -np.inf, 0)
# Two clear pairs, so that the posterior has one mode, up to rotations and signs.
ANGLES = np.array([0, 0.1, 0.2, 1.5, 1.6, 1.7])
POSITIONS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
GROUP = np.array([0, 0, 1, 1, 2, -1])
THEMES = np.array([[1, 1, 0.2, 0.2, 0.5, 0.3], [0.1, 0.1, 0.6, 0.6, 0.5, 1]])
FAMILIES = {"family": np.array([0, 0, 0, 0, -1, -1]), "coupling": np.array([0.5] * 4 + [0] * 2)}
# Both models have these, and the data identify them.
SHARED = ["slope", "strength"]


def diph(slope, strength, V=POSITIONS, **options):
    return {"V": V, "beta": strength, "alpha": np.full(6, 0.2), "offset": slope * PRICE + CLOSED} | options


def groups(slope, strength, **options):
    given = {"group": GROUP, "strength": strength, "alpha": THEMES, "weights": [0.4, 0.6], **FAMILIES}
    return given | {"offset": slope * PRICE + CLOSED} | options


LAWS = {"DiPH": (db.DiPH, diph), "GroupDiPH": (db.GroupDiPH, groups)}


@cache
def simulated(name):
    kind, arguments = LAWS[name]
    law = kind.dist(**arguments(0.7, 1.5), context=DAY, nonempty=True)
    return db.Hypergraph.from_incidence(pm.draw(law, random_seed=0, mode=INTERPRETED), NODES)


def model_of(name, held=False, **options):
    """With `held`, the edges are in `pm.Data`."""
    kind, arguments = LAWS[name]
    with pm.Model(coords={"node": NODES}) as model:
        if name == "DiPH":
            # `sample_posterior` has a variable of this name too, which must not be mistaken for it.
            pole = db.Sphere("pole", shape=2)
            centres = pt.concatenate([pt.repeat(pole[None], 3, 0), pt.repeat((pole[::-1] * [-1, 1])[None], 3, 0)])
            options["V"] = db.VonMisesFisher("V", centres, pm.LogNormal("kappa", 3, 0.3), shape=(6, 2))
        given = arguments(pm.Normal("slope"), pm.LogNormal("strength"), **options)
        observed = pm.Data("sets", simulated(name)) if held else simulated(name)
        kind("edges", **given, context=DAY, nonempty=True, observed=observed)
    return model


def mixture_of(name):
    """Its responsibilities depend on the parameters, so a second derivative passes through the edges' weights."""
    kind, arguments = LAWS[name]
    with pm.Model(coords={"node": NODES}) as model:
        slope, strength, share = pm.Normal("slope"), pm.LogNormal("strength"), pm.Beta("share", 2, 2)
        laws = [kind.dist(**arguments(x, strength), context=DAY[:100]) for x in (slope, -slope)]
        pm.Mixture("edges", [share, 1 - share], laws, observed=simulated(name).take(np.arange(100)))
    return model


def somewhere(model):
    rng = np.random.default_rng(1)
    return {name: value + rng.normal(0, 0.2, np.shape(value)) for name, value in model.initial_point().items()}


def summary(idata):
    return az.summary(idata["posterior"].to_dataset()[SHARED], round_to="none")


@cache
def reference(name):
    with warnings.catch_warnings(action="ignore", category=db.FitWarning):
        return summary(db.sample_model(model_of(name), draws=500, tune=400, chains=2, seed=0, progressbar=False))


def sampled(name, **options):
    with model_of(name):
        return summary(pm.sample(500, tune=400, chains=2, cores=1, random_seed=1, progressbar=False, **options))


def assert_agrees(found, name):
    known = reference(name)
    for figure in ("mean", "sd"):
        error = np.hypot(found[f"mcse_{figure}"], known[f"mcse_{figure}"])
        assert (abs(found[figure] - known[figure]) < 4.5 * error).all(), (found, known)


@pytest.fixture(scope="module")
def apart():
    """Runs a function in a process of its own. JAX does not survive a fork, which later tests make."""
    if not find_spec("numpyro"):
        pytest.skip("the extra `jax` is not installed")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        yield lambda function, *args, **options: pool.submit(function, *args, **options).result()


TABLE = {}
both = pytest.mark.parametrize("name", LAWS)


def row(label):
    def register(test):
        TABLE[label] = test
        return both(test)

    return register


@row("`pm.sample`, with nutpie or PyMC's NUTS")
def test_the_numba_samplers(name):
    assert_agrees(sampled(name, nuts_sampler="pymc"), name)
    assert abs(reference(name)["mean"] - [0.7, 1.5]).lt(4.5 * reference(name)["sd"]).all()


@row('`pm.sample(nuts_sampler="numpyro")`')
def test_numpyro(name, apart):
    assert_agrees(apart(sampled, name, nuts_sampler="numpyro"), name)


@row('`pm.sample(nuts_sampler="nutpie", backend="jax")`')
def test_nutpie_under_jax(name, apart):
    assert_agrees(apart(sampled, name, nuts_sampler="nutpie", backend="jax"), name)


def under_jax(model):
    """The density and gradient, by the kernel; and under JAX with PyTensor's derivatives, and with its own."""
    import jax
    from pymc.sampling.jax import get_jaxified_logp

    point = somewhere(model)
    outputs = [model.logp(), model.dlogp()]
    found = [model.compile_fn(outputs, inputs=model.value_vars, mode=mode)(point) for mode in (INTERPRETED, "JAX")]
    value, gradients = jax.jit(jax.value_and_grad(get_jaxified_logp(model)))(list(point.values()))
    return [np.hstack(each) for each in [*found, [value, *map(np.ravel, gradients)]]]


def gradients_under_jax(name):
    options = {"size_spread": 0.6, "scale": np.linspace(0.5, 2, 6)} if name == "DiPH" else {}
    return [under_jax(model) for model in (model_of(name), model_of(name, held=True, **options), mixture_of(name))]


@row('`model.compile_dlogp(mode="JAX")`, and `jax.grad`')
def test_gradients_under_jax(name, apart):
    for kernel, *others in apart(gradients_under_jax, name):
        assert np.isfinite(kernel).all()
        assert np.array(others) == pytest.approx(np.array([kernel, kernel]), rel=1e-8, abs=1e-8)


def differenced_hessian(model, point):
    flat, layout = DictToArrayBijection.map(point)
    gradient = model.compile_dlogp(mode=INTERPRETED)
    moves = 1e-5 * np.eye(len(flat))
    ahead, behind = (
        [gradient(DictToArrayBijection.rmap(RaveledVars(x, layout))) for x in flat + m] for m in (moves, -moves)
    )
    return (np.array(ahead) - behind) / 2e-5


@row("`pm.find_hessian`, `model.compile_d2logp` and Hessian-vector products")
def test_second_derivatives(name):
    model = model_of(name)
    point = somewhere(model)
    assert pm.find_hessian(point, model=model, negate_output=False) == pytest.approx(
        differenced_hessian(model, point), rel=1e-6, abs=1e-4
    )


@pytest.mark.parametrize(("name", "kind"), [*product(LAWS, ["held", "mixture", "forwards"]), ("DiPH", "spread")])
def test_hessian_vector_products(name, kind):
    options = {"size_spread": 0.6} if kind == "spread" else {}
    model = mixture_of(name) if kind == "mixture" else model_of(name, kind == "held", **options)
    point = somewhere(model)
    direction = {key: np.cos(7 * value) for key, value in point.items()}
    products = hessian_vector_product(model.logp(), model.value_vars, list(direction.values()))
    if kind == "forwards":
        products = [pushforward(model.dlogp(), model.value_vars, list(map(pt.as_tensor, direction.values())))]
    with np.errstate(all="ignore"):
        found = pytensor.function(model.value_vars, products, mode=INTERPRETED)(*point.values())
    expected = differenced_hessian(model, point) @ DictToArrayBijection.map(direction).data
    assert np.hstack([np.ravel(x) for x in found]) == pytest.approx(expected, rel=1e-6, abs=1e-4)


@row("`pm.find_MAP`")
def test_find_map(name):
    with model_of(name):
        peak = pm.find_MAP(progressbar=False, seed=0)
    known = reference(name)
    assert (abs([peak[key] for key in SHARED] - known["mean"]) < known["sd"]).all()


@row("`pm.fit`: ADVI, which is [approximate](#approximations)")
def test_advi(name):
    with model_of(name):
        fitted = pm.fit(4000, obj_optimizer=pm.adam(learning_rate=0.01), random_seed=0, progressbar=False)
        means = fitted.sample(500, random_seed=0)["posterior"].to_dataset()[SHARED].mean()
    known = reference(name)
    assert (abs([float(means[key]) for key in SHARED] - known["mean"]) < 2 * known["sd"]).all()


@row("[Weights by set](#sampling), in a `pm.Potential`")
def test_sets_with_weights_are_sampled_as_if_repeated(name):
    kind, arguments = LAWS[name]
    cases = np.column_stack([DAY, simulated(name).incidence().toarray()])
    _, first, counts = np.unique(cases, axis=0, return_index=True, return_counts=True)
    fits = []
    for chosen, weights in [(first, counts), (np.arange(N_EDGES), np.ones(N_EDGES))]:
        with pm.Model(coords={"node": NODES}) as model:
            given = arguments(pm.Normal("slope"), pm.LogNormal("strength"))
            law = kind.dist(**given, context=DAY[chosen], nonempty=True)
            pm.Potential("edges", weights * pm.logp(law, simulated(name).take(chosen)))
        fits.append(model.compile_logp(mode=INTERPRETED)({"slope": 0.5, "strength_log__": 0.3}))
        if weights is counts:
            found = summary(db.sample_model(model, draws=300, tune=300, chains=2, seed=0, progressbar=False))
    assert fits[0] == pytest.approx(fits[1])
    assert (abs(found["mean"] - [0.7, 1.5]) < 4.5 * found["sd"]).all()
    assert found["sd"]["slope"] == pytest.approx(reference(name)["sd"]["slope"], rel=0.3)


ELSEWHERE = {
    "ADVI with `pm.Minibatch`": test_approximations.test_draws_from_advi_on_minibatches_are_approximate,
    "Draws from Pathfinder, in `from_pymc`": test_approximations.test_draws_from_pathfinder_are_approximate,
    "Draws from a Laplace fit, in `from_pymc`; [not with a free V](#approximations)": (
        test_approximations.test_a_laplace_fit_is_taken_only_if_it_matches_the_posterior
    ),
    "`pm.CustomDist`": test_containers.test_a_custom_dist_matches_by_name_or_refuses,
}


def test_the_manual_lists_what_is_tested(request):
    page = (request.config.rootpath / "docs/pymc.md").read_text()
    listed = re.findall(r"^\| (.+?) \| Yes \| Yes \|$", page, re.MULTILINE)
    assert sorted(listed) == sorted(TABLE | ELSEWHERE)


def in_single_precision():
    import jax
    import pytensor.link.jax.dispatch  # noqa: F401

    with jax.enable_x64(False), warnings.catch_warnings(record=True, action="always") as caught:
        model_of("DiPH").compile_logp(mode="JAX")
    return [str(each.message) for each in caught if each.category is db.FitWarning]


def test_single_precision_draws_a_warning(apart):
    assert ["single precision" in message for message in apart(in_single_precision)] == [True]


def test_the_package_works_without_jax():
    script = (
        "import sys; sys.modules.update(jax=None, numpyro=None); import pymc as pm, diph_bayes as db;"
        "print(pm.logp(db.DiPH.dist([[1, 0], [1, 0], [0, 1]], 1, [1, 1, 1]), [0, 0, 0]).eval(mode='FAST_COMPILE'))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert float(printed) == pytest.approx(-np.log(24))


def test_the_hessian_gives_the_observed_covariance_of_the_theory():
    """The theory takes differences of the kernel's gradient on the sphere. This differentiates the graph, in angles."""
    V, _, alpha = oracle.random_parameters(8, 2, seed=oracle.fixed(0))
    data = db.EdgeDistribution(V, 1.0, alpha).sample(20_000, seed=0)
    fit = db.fit_mle(data, 2, seed=0)
    law = fit.distribution
    turned = np.arctan2(law.V[:, 1], law.V[:, 0])
    with pm.Model() as model:
        # The first row is held, since turning all of them changes nothing.
        angles = pt.concatenate([turned[:1], pm.Flat("angles", shape=7)])
        rows = pt.stack([pt.cos(angles), pt.sin(angles)], axis=1)
        db.DiPH("edges", rows, pm.Flat("beta"), pm.Flat("alpha", shape=8), observed=data)
    hessian = model.compile_d2logp(negate_output=False)({"angles": turned[1:], "beta": law.beta, "alpha": law.alpha})
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    theory = db.theory.asymptotic_covariance(fit, kind="observed")
    assert errors[7:] == pytest.approx(np.r_[theory.standard_errors("beta"), theory.standard_errors("alpha")], rel=1e-3)
