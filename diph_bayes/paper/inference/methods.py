"""The methods of `sample_posterior`, behind one interface: each turns a `Request` into `Sampled` draws."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.draws import to_datatree
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.point import Point
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.sampler.chain import STATISTICS, Block, Chain
from diph_bayes.paper.sampler.log_posterior import Hyperpriors
from diph_bayes.paper.sampler.masses import Masses
from diph_bayes.paper.sampler.run import Run
from diph_bayes.results.convergence import Convergence
from diph_bayes.results.record import Record
from diph_bayes.running.parallel import spawn


@dataclass(frozen=True)
class Request:
    """`thin` is None where the method may choose. `masses` has one mode unless the method `weighs_modes`."""

    likelihood: Likelihood
    priors: Priors
    hyper: Hyperpriors
    masses: Masses
    draws: int
    tune: int
    chains: int
    thin: int | None
    target_accept: float
    rng: np.random.Generator
    executor: Executor | None
    progressbar: bool
    record: Record

    @property
    def starts(self) -> list[Point]:
        return self.masses.starts[0]


class Sampled(NamedTuple):
    """`verdict` is there if the method has already judged these very draws."""

    variables: dict[str, Any]
    statistics: dict[str, Any]
    thin: int
    interrupted: bool = False
    verdict: Convergence | None = None


class Method(NamedTuple):
    """A method that does not run chains needs one start, and has no convergence to judge."""

    sample: Callable[[Request], Sampled]
    default_tune: int
    runs_chains: bool = True
    takes_any_prior: bool = False
    weighs_modes: bool = False


def _public(block: Block, hyper: Hyperpriors) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables that were free, under their public names, and the sampler's statistics."""
    free = {"size_spread": hyper.log_spread, "concentration": hyper.log_concentration}
    free |= {"alpha_mu": hyper.alpha_mu, "alpha_sigma": hyper.log_alpha_sigma}
    variables = {name: block[name] for name in ("V", "beta", "alpha", "inclusion")}
    variables |= {name: block[name.removeprefix("size_")] for name, (_, sd) in free.items() if sd > 0}
    return variables, {name: block[name] for name in (*STATISTICS, "mode") if name in block}


def _own_nuts(request: Request) -> Sampled:
    likelihood = request.likelihood
    hyper = request.hyper
    starts = [start for mode in request.masses.starts for start in mode]
    chains = [
        Chain.begin(likelihood, hyper, start, request.tune, request.target_accept, rng)
        for start, rng in zip(starts, spawn(request.rng, len(starts)))
    ]
    run = Run(
        likelihood, chains, request.executor, request.progressbar, request.thin or 1, request.masses.shares, request.rng
    )
    verdicts: dict[int, Convergence] = {}

    def judge(block: Block) -> Convergence:
        tree = to_datatree(likelihood.problem, *_public(block, hyper), request.record, align=False)
        verdicts[run.thin] = convergence(tree)
        return verdicts[run.thin]

    run.warm_up(request.tune)
    run.sample(request.draws)
    if request.thin is None:
        run.repeat_while_divergent()
        run.lengthen_until_converged(judge)
    verdict = None if run.interrupted else verdicts.get(run.thin)
    return Sampled(*_public(run.draws or {}, hyper), run.thin, run.interrupted, verdict)


def _nutpie(request: Request) -> Sampled:
    from diph_bayes.paper.inference.nutpie_method import sample_nutpie

    thin = request.thin or 1
    settings: dict[str, Any] = {name: getattr(request, name) for name in ("draws", "tune", "target_accept")}
    variables, statistics = sample_nutpie(
        request.likelihood, request.priors, request.starts, request.rng, request.progressbar, thin=thin, **settings
    )
    return Sampled(variables, statistics, thin, interrupted=variables["beta"].shape[1] < request.draws)


def _normal(request: Request) -> Sampled:
    from diph_bayes.paper.inference.normal_method import sample_normal

    start = request.starts[0]
    hyper = request.hyper
    block = sample_normal(request.likelihood, hyper, start, request.chains, request.draws, request.rng)
    return Sampled(*_public(block, hyper), request.thin or 1)


# nutpie keeps PyMC's 1,000 steps of warm-up. The library's own chains begin with masses guessed from the data.
METHODS = {
    "nuts": Method(_own_nuts, 500, weighs_modes=True),
    "nutpie": Method(_nutpie, 1000, takes_any_prior=True),
    "normal": Method(_normal, 0, runs_chains=False),
}
