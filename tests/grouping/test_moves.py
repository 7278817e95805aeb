import pytest

from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.regrouping import MOVES
from diph_bayes.grouping.sampler.shifts import settle
from diph_bayes.grouping.sampler.sweep import (
    mobility,
    move_groups,
    move_hierarchy,
    move_nodes,
    move_themes,
    refresh_normalisers,
)
from tests.move_check import MODES, drift

# Of some 500 statistics in all, one passes this by chance under 1 seed in 500.
LIMIT = 4.7


def of_groups(*names):
    def move(chain, problem):
        refresh_normalisers(chain)
        moving = mobility(chain, problem)
        move_groups(chain, problem, moving, {name: MOVES[name] for name in names}, 150)
        settle(moving, chain.hierarchy)

    return move


def of_nodes(chain, problem):
    refresh_normalisers(chain)
    moving = mobility(chain, problem)
    for _ in range(8):
        move_nodes(chain, problem, moving)
    settle(moving, chain.hierarchy)


def of_themes(chain, problem):
    for _ in range(6):
        move_themes(chain, problem)


def of_hierarchy(chain, problem):
    for _ in range(10):
        move_hierarchy(chain)


PAIRED = [("merge", "split"), ("unite", "divide")]
ALONE = {name: of_groups(name) for name in MOVES if not any(name in pair for pair in PAIRED)}
ALONE |= {" and ".join(pair): of_groups(*pair) for pair in PAIRED} | {"hierarchy": of_hierarchy}
IN_EVERY_MODE = {"nodes": of_nodes, "groups": of_groups(*MOVES), "themes": of_themes}


@pytest.mark.parametrize(
    ("name", "mode"),
    [(name, "nonempty") for name in ALONE] + [(name, mode) for name in IN_EVERY_MODE for mode in MODES],
)
def test_a_move_keeps_the_density(name, mode):
    found = drift((ALONE | IN_EVERY_MODE)[name], mode)
    assert len(found) >= 3
    assert {statistic: z for statistic, z in found.items() if not abs(z) < LIMIT} == {}


@pytest.mark.parametrize(
    ("name", "wrong"),
    [("nodes", {"joining": 14.0}), ("groups", {"nesting": 16.0}), ("hierarchy", {"family_share": 0.0})],
)
def test_the_check_exposes_a_move_that_keeps_another_density(name, wrong):
    def move(chain: Chain, problem):
        chain.priors = chain.priors._replace(**wrong)
        (ALONE | IN_EVERY_MODE)[name](chain, problem)

    assert max(map(abs, drift(move, "nonempty").values())) > LIMIT
