import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import diph_bayes as db


@pytest.fixture(scope="module")
def survey():
    """Sets with ids, and covariates in another order."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"age": rng.uniform(20, 80, 400).round(), "sex": rng.choice(["female", "male"], 400)})
    people.index = pd.Index([f"p{number}" for number in range(400)], name="person")
    chances = 1 / (1 + np.exp(2 - np.outer(people["age"], [0.04, 0.02, 0])))
    sets = [["abc"[i] for i in np.flatnonzero(row)] for row in rng.random(chances.shape) < chances]
    return db.Hypergraph(sets, ids=people.index), people.sample(frac=1, random_state=1)


def fitted(data, covariates, formula="age + sex"):
    return db.fit_mle(data, 0, formula=formula, covariates=covariates)


def test_covariates_are_matched_by_id(survey):
    data, people = survey
    assert fitted(data, people).loglik == fitted(data, people.loc[list(data.ids)]).loglik
    kept = data.take(np.arange(0, 400, 2))
    assert fitted(kept, people).loglik == fitted(kept, people.loc[list(kept.ids)]).loglik


@pytest.mark.parametrize(
    ("spoil", "formula", "message"),
    [
        (lambda x: x.drop("p7"), "age", "'person' has no row for 1 set.*p7"),
        (lambda x: pd.concat([x, x.loc[["p7"]]]), "age", "repeats the ids 'p7'"),
        (lambda x: x.reset_index(), "age", "ids seem to be in 'person'"),
        (lambda x: x.assign(age=x["age"].mask(x.index == "p7")), "age", "'age' is missing.*p7"),
        (lambda x: x.assign(sex=x["sex"].mask(x.index == "p7")), "sex", "'sex' is missing.*p7"),
        (lambda x: x.assign(age=x["age"].astype(str).mask(x.index == "p7", "old")), "age", "'age' holds numbers.*old"),
        (lambda x: x.assign(months=12 * x["age"]), "age + months", "'months' is collinear with 'age'"),
        (lambda x: x.assign(one=1), "age + one", "'one' is constant"),
        (lambda x: x, "agee", "Did you mean 'age'"),
        (lambda x: x, "log(age - 30)", "infinite or undefined"),
        (lambda x: x, "y ~ age", "right-hand side"),
        (lambda x: x, "age - 1", "keep its intercept"),
        (lambda x: x, "age +* sex)", "Cannot read the formula"),
        (lambda x: x, None, "needs a formula"),
        (lambda x: None, "age", "Pass covariates="),
        (lambda x: x.to_numpy(), "age", "must be a pandas DataFrame"),
    ],
)
def test_bad_covariates_are_named(survey, spoil, formula, message):
    data, people = survey
    with pytest.raises(db.InputError, match=message):
        fitted(data, spoil(people), formula)


def test_sets_with_no_ids_take_only_numbered_rows(survey):
    data, people = survey
    with pytest.raises(db.InputError, match="have no ids"):
        fitted(list(data.edges), people)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"age": 50, "sex": "other"}, "'sex' has 'other', which the fit never saw"),
        ({"age": 50}, "needs 'sex'"),
        ({"age": "old", "sex": "male"}, "'age' was fitted as a number"),
        ({"age": [50, 60], "sex": "male"}, "one value for 'age'"),
    ],
)
def test_bad_values_at_prediction_are_named(survey, values, message):
    with pytest.raises(db.InputError, match=message):
        db.at_covariates(fitted(*survey), values)


def test_a_value_beyond_the_fitted_range_gets_a_warning(survey):
    with pytest.warns(db.DataWarning, match="age = 200 lies outside"):
        db.at_covariates(fitted(*survey), {"age": 200, "sex": "male"})


@pytest.mark.parametrize(
    "formula",
    [
        "scale(age) + sex",
        "bs(age, df=4) + C(sex, contr.sum)",
        "poly(age, 2) * sex",
        "cr(age, df=3, constraints='center')",
    ],
)
def test_transforms_keep_their_state_for_any_number_of_rows_and_in_a_file(survey, formula, tmp_path):
    data, people = survey
    fit = fitted(data, people, formula)
    db.save(fit, tmp_path / "fit.nc")
    whole = np.asarray(db.log_predictive(fit, data, covariates=people))
    assert whole.sum() == pytest.approx(fit.loglik)
    for result in (fit, db.load(tmp_path / "fit.nc")):
        for rows in ([5], [9, 2, 30]):
            assert_allclose(db.log_predictive(result, data.take(rows), covariates=people), whole[rows])
        law = db.at_covariates(result, people.loc["p5"]).distribution
        assert_allclose(law.logp(data.take([5])), whole[5])


@pytest.mark.parametrize(
    "term", ["I(open('{path}', 'w').write('x') + age)", "I(np.save('{path}', age))", "I(age.to_csv('{path}'))"]
)
def test_a_formula_in_a_saved_file_is_never_run(survey, tmp_path, term):
    fit = fitted(*survey, "age")
    fit.record["options"]["formula"] = term.format(path=(tmp_path / "ran").as_posix())
    db.save(fit, tmp_path / "fit.nc")
    loaded = db.load(tmp_path / "fit.nc")
    with pytest.raises(db.InputError, match="a formula cannot hold"):
        db.at_covariates(loaded, {"age": 50})
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_order_lines_give_their_own_columns_and_the_covariates_give_the_empty_sets(survey, tmp_path):
    data, people = survey
    lines = pd.DataFrame(
        [(who, item) for who, edge in zip(data.ids, data) for item in edge], columns=["person", "item"]
    )
    lines.join(people, on="person").to_csv(tmp_path / "lines.csv", index=False)
    read = db.read(tmp_path / "lines.csv", edge="person", node="item")
    with pytest.warns(db.DataWarning, match="with_empty_edges"):
        matched = fitted(read, people)
    assert fitted(read, None).loglik == pytest.approx(matched.loglik)
    assert fitted(read.with_empty_edges(people.index), people).loglik == pytest.approx(fitted(data, people).loglik)
