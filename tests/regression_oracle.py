"""A regression on sets by dense determinants, and data from it. Nothing here calls the library."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.oracle import dense_logp, enumerate_law

FORMULA = "age + sex"


class Truth(NamedTuple):
    """`C` has a unit diagonal, and the rows of `B` are the coefficients of one, age and being male."""

    C: np.ndarray
    B: np.ndarray
    spread: float = 0.0
    nonempty: bool = False

    def kernel(self, age, sex):
        roots = np.exp((self.B[0] + age * self.B[1] + (sex == "male") * self.B[2]) / 2)
        return self.C * np.outer(roots, roots)

    def logp(self, edges, people):
        values = np.empty(len(edges))
        for key, rows in people.groupby(["age", "sex"]).indices.items():
            distinct = list({tuple(edges[row]) for row in rows})
            found = dict(zip(distinct, dense_logp(self.kernel(*key), distinct, self.nonempty, self.spread)))
            values[rows] = [found[tuple(edges[row])] for row in rows]
        return values

    def sample(self, people, rng):
        edges = [None] * len(people)
        for key, rows in people.groupby(["age", "sex"]).indices.items():
            law = enumerate_law(self.kernel(*key), self.nonempty, self.spread)
            chances = np.array(list(law.values()))
            subsets = list(law)
            for row, pick in zip(rows, rng.choice(len(law), len(rows), p=chances / chances.sum())):
                edges[row] = subsets[pick]
        return edges


def people(count, rng):
    return pd.DataFrame({"age": rng.choice([20, 45, 70], count), "sex": rng.choice(["female", "male"], count)})


def truth(rng, n=7, **options):
    """Rows fan out over a half circle, so that the model is well identified at any seed."""
    angles = np.pi * (np.arange(n) + rng.uniform(-0.2, 0.2, n)) / n
    shares = rng.uniform(0.65, 0.8, n)
    U = np.sqrt(shares)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    B = np.array([rng.normal(-0.3, 0.2, n), rng.normal(0, 0.008, n), rng.normal(0, 0.5, n)])
    return Truth(U @ U.T + np.diag(1 - shares), B, **options)


def logistic_regression(X, y):
    """The estimates and their covariance, by iteratively reweighted least squares."""
    estimate = np.zeros(X.shape[1])
    for _ in range(50):
        chances = 1 / (1 + np.exp(-X @ estimate))
        covariance = np.linalg.inv((X.T * (chances * (1 - chances))) @ X)
        estimate += covariance @ X.T @ (y - chances)
    return estimate, covariance
