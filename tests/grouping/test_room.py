"""What cannot fit is refused before it is begun, and what is left of a run is forecast."""

import pytest

import diph_bayes as db
from diph_bayes.commands.demo import bistro
from diph_bayes.grouping.continuing.snapshot import snapshot
from diph_bayes.grouping.planning import room
from diph_bayes.grouping.planning.forecast import seconds_for
from diph_bayes.grouping.recording import kept_draw
from diph_bayes.grouping.sampling import planned_run

DATA = bistro().sample(45, seed=0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"chains": 10**9}, "GB of memory"),
        ({"chains": 10**9, "quick": True}, "GB of memory"),
        ({"themes": 10**9, "chains": 1, "draws": 1}, "GB of memory"),
        ({"draws": 10**12}, "GB of memory"),
        ({"tune": 10**13}, "days"),
        ({"thin": 10**13}, "days"),
        ({"themes": 10**400}, "no machine"),
    ],
)
def test_an_impossible_run_is_refused(options, cause):
    with pytest.raises(db.InputError, match=cause):
        db.sample_groups(DATA, **options)


def test_so_is_an_impossible_posterior_of_diph():
    with pytest.raises(db.InputError, match="GB of memory"):
        db.sample_posterior(DATA, 2, chains=10**9)


@pytest.mark.parametrize("options", [{}, {"given_size": True}, {"unpooled": 12}])
def test_the_room_is_a_little_less_than_is_taken(options):
    run = planned_run(DATA, themes=64, seed=0, **options)
    chain = run._start(0)
    state = sum(values.nbytes for values in snapshot(chain, "chain").values())
    draw = sum(getattr(values, "nbytes", 8) for values in kept_draw(chain, run.problem).values())
    assert 0.5 < room.chain_bytes(run.problem, 64) / state < 1.1
    assert 0.5 < room.draw_bytes(run.problem, 64) / draw <= 1


def test_the_forecast_of_a_resumed_run_is_of_what_is_left():
    run = planned_run(DATA, chains=2, tune=600, draws=100, thin=4, seed=0)
    run.chains = [run._start(number) for number in range(2)]
    run.finished = 90
    for chain in run.chains:
        chain.sweeps = 960
    left, whole = (seconds_for(run.problem, plan, 2) for plan in (run.plan_left(), run.plan))
    assert left / whole == pytest.approx(0.04)
