from itertools import permutations

import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.results.confounders import Blocks, Confounders

PAIR = np.array([0]), np.array([1])


def confounders(held, **details):
    return Confounders(db.Hypergraph(db.Hypergraph.from_incidence(held), range(2), **details), np.zeros(len(held), int))


def test_a_block_expects_the_meetings_of_its_other_sets():
    held = np.random.default_rng(0).random((21, 2)) < 0.6
    held[20] = True
    block = np.r_[np.arange(20) % 3, 3]
    sizes = np.bincount(block)
    across = [
        held[a, 0] * held[b, 1] / (sizes[block[a]] - 1) for a, b in permutations(range(20), 2) if block[a] == block[b]
    ]
    found = Blocks(db.Hypergraph.from_incidence(held), block).expected(*PAIR)
    assert found == pytest.approx([sum(across) + 1], rel=1e-5)


@pytest.mark.parametrize("cycle", ["year", "week", "day"])
def test_the_calendar_explains_items_of_different_times(cycle):
    rng = np.random.default_rng(0)
    hours = rng.integers(24 * 728, size=6000)
    period = {"year": 24 * 364, "week": 24 * 7, "day": 24}[cycle]
    early = (hours // 24 % 7 < 3) if cycle == "week" else hours % period < period / 2
    chances = np.where(np.c_[early, ~early], 0.5, 0.05)
    found = confounders(rng.random(chances.shape) < chances, dates=np.datetime64("2024-01-01T00") + hours)
    assert found.calendar_lift(*PAIR) == pytest.approx(0.025 / chances.mean(axis=0).prod(), abs=0.15)
    assert found.at_different_times(*PAIR).all()


def test_rivals_on_the_same_days_are_not_at_different_times():
    rng = np.random.default_rng(0)
    held = rng.integers(3, size=(3000, 1)) == [0, 1]
    found = confounders(held, dates=np.datetime64("2024-01-01") + rng.integers(2000, size=3000))
    assert found.calendar_lift(*PAIR) == pytest.approx(1, abs=0.08)
    assert not found.at_different_times(*PAIR).any()


@pytest.mark.parametrize("shape", [0.3, 1e6], ids=["loyal", "alike"])
def test_the_design_effect_is_the_variance_that_loyalty_gives(shape):
    rng = np.random.default_rng(0)
    customers = np.arange(3000) % 150
    squares = []
    for _ in range(300):
        held = rng.random((3000, 2)) < rng.beta(shape, 9 * shape, (150, 2))[customers]
        expected = np.array([held.sum(axis=0).prod() / 3000])
        variance = expected * confounders(held, customers=customers).dispersion(*PAIR, expected)
        squares.append((held.all(axis=1).sum() - expected) ** 2 / variance)
    assert 0.6 < np.mean(squares) < 1.35
