from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from diph_bayes.analysis.intervals import bootstrap
from tests.analysis.intervals.laws import HOLDS, fitted, ring

pytestmark = pytest.mark.filterwarnings("error::diph_bayes.FitWarning")


def resampled(fit, quantity="inclusion", n_resamples=19, **options):
    return db.estimate(
        fit, quantity, "bootstrap", n_resamples=n_resamples, **{"seed": 0, "progressbar": False} | options
    )


@pytest.mark.parametrize("options", [{}, {"nonempty": True, "size_spread": 0.8}])
def test_the_bootstrap_agrees_with_the_sandwich(options):
    law = ring(**options)
    fit = fitted(law, law.sample(20_000, seed=0))

    def quantity(p):
        return [p.inclusion(["a"]), p.avoidance("a", "b"), p.size_pmf()[1]]

    table = resampled(fit, quantity, 119)
    sandwich = db.estimate(fit, quantity, "sandwich")
    # An sd from 119 resamples has an error of 6.5%, and the end of an interval one of 0.2 sd.
    np.testing.assert_allclose(table["sd"], sandwich["sd"], rtol=0.3)
    for end in ("estimate", "lower", "upper"):
        assert (abs(table[end] - sandwich[end]) < 0.9 * sandwich["sd"]).all()


def test_whole_customers_are_resampled():
    once = ring().sample(300, seed=0)
    rows = np.repeat(np.arange(300), 9)
    shares = once.degrees() / 300
    for customers, count in [(rows.tolist(), 300), (None, 2700)]:
        table = resampled(db.fit_mle(db.Hypergraph(once.take(rows), customers=customers), 0), n_resamples=119)
        np.testing.assert_allclose(table["sd"], np.sqrt(shares * (1 - shares) / count), rtol=0.3)


def test_few_customers_are_no_sample():
    data = ring().sample(200, seed=0)
    with pytest.warns(db.FitWarning, match="only 5 customers"):
        resampled(db.fit_mle(db.Hypergraph(data, customers=[0, 1, 2, 3, 4] * 40), 0))
    with pytest.raises(db.InputError, match="one customer's"):
        resampled(db.fit_mle(db.Hypergraph(data, customers=[0] * 200), 0))


def test_the_seed_decides_the_result_and_the_executor_does_not(fit):
    here = resampled(fit, lambda p: p.avoidance("a", "b"))
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        pd.testing.assert_frame_equal(resampled(fit, lambda p: p.avoidance("a", "b"), executor=executor), here)
    assert resampled(fit, lambda p: p.avoidance("a", "b"), seed=1)["sd"][0] != here["sd"][0]


@pytest.mark.filterwarnings("ignore:.*did not converge")
@pytest.mark.parametrize("scale", [False, True])
def test_refits_can_leave_a_fit_with_no_repulsion(scale):
    data = db.Hypergraph.from_incidence(np.tile(HOLDS, (5, 1)))
    null = db.fit_mle(data, 2, scale=scale, starts=1, seed=0, check=False)
    assert null.beta_boundary == "zero"
    table = resampled(null, lambda p: max(p.avoidance(i, j) for i in range(6) for j in range(i)))
    assert table["estimate"][0] == 0 and table["upper"][0] > 0.02


def test_an_interval_of_no_width_is_not_passed_off_as_certainty():
    null = db.fit_mle(db.Hypergraph([["a"], ["a", "b"], []] * 10, nodes=["a", "b", "unseen"]), 0)
    with pytest.warns(db.FitWarning, match="No resample moves the estimate of 'unseen',"):
        resampled(null)


def test_too_few_resamples_for_the_level_are_pointed_out(fit):
    with pytest.warns(db.FitWarning, match="19 resamples are too few to reach the ends of a 95% interval"):
        resampled(fit, level=0.95)


def test_an_interrupt_keeps_what_is_done(fit, monkeypatch, capsys):
    calls = []
    refit_once = bootstrap._refit_once

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) > 22:
            raise KeyboardInterrupt
        return refit_once(*arguments)

    whole = resampled(fit, n_resamples=20)
    monkeypatch.setattr(bootstrap, "_refit_once", interrupted)
    with ThreadPoolExecutor(1) as executor:
        with pytest.warns(db.FitWarning, match="Interrupted: the result rests on the 20 of 1,000 resamples"):
            table = resampled(fit, n_resamples=1000, executor=executor, progressbar=True)
        with pytest.raises(KeyboardInterrupt):  # nothing was done
            resampled(fit, executor=executor)
    pd.testing.assert_frame_equal(table, whole)
    assert table.attrs["n_resamples"] == 20 and "Refitting to resamples" in capsys.readouterr().err
