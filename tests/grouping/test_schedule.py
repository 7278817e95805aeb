import pickle

import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.commands.demo import bistro
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.run import advance
from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.schedule import EXACT, Schedule


@pytest.mark.parametrize("n_nodes", [1, 20, 500])
@pytest.mark.parametrize("tune", [0, 1, 3, 7, 8, 61, 1770])
def test_the_stages_fill_the_warm_up_and_sampling_is_exact(tune, n_nodes):
    schedule = Schedule.of(tune, n_nodes)
    assert [sweep for stage in schedule.stages[:-1] for sweep in stage.sweeps] == list(range(tune))
    steps = [schedule.step(sweep) for sweep in range(tune + 40)]
    for step in steps[tune:]:
        assert step._replace(moves_groups=True, moves_pooled_nodes=True, finds_partners=False) == EXACT
    assert not any(step.finds_partners for step in steps[tune + 1 :])
    grouping = [sweep for sweep, step in enumerate(steps) if step.moves_groups]
    assert bool(grouping) == (n_nodes > 1)
    assert not grouping or any(step.finds_partners for step in steps[: grouping[0] + 1])


def test_annealing_raises_the_weight_of_the_data():
    schedule = Schedule.of(1770, 500)
    assert [schedule.stage(sweep).name for sweep in (7, 8, 208, 408, 1239, 1770)] == [
        *("themes alone", "annealing", "weak ties", "mixing", "settling", "sampling")
    ]
    assert [schedule.step(sweep).data_weight for sweep in (8, 108, 300, 408)] == pytest.approx([0.2, 0.9, 1.6, 1])


@pytest.mark.parametrize(("given_size", "unpooled"), [(False, None), (False, 10), (True, None)])
def test_a_chain_saved_between_any_two_sweeps_goes_on_to_the_same_draws(given_size, unpooled):
    data = db.Hypergraph(bistro().sample(200, seed=0), strata=np.arange(200) % 2)
    problem = GroupProblem(data, False, given_size, unpooled)
    schedule = Schedule.of(24, problem.core.n_nodes)

    def draws(pass_on):
        chain = Chain.start(problem, 4, problem.priors, np.random.Generator(np.random.SFC64(0)))
        for _ in range(32):
            chain = pass_on(advance(problem, schedule, chain, 1, 1, False)[0])
        return advance(problem, schedule, chain, 2, 1, True)[1]

    np.testing.assert_equal(draws(lambda chain: pickle.loads(pickle.dumps(chain))), draws(lambda chain: chain))
