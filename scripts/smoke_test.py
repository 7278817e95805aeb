"""Use every dependency once, as a user would. `make lowest` runs this with the lowest versions that we allow."""

import contextlib
import tempfile
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from distributed import Client, LocalCluster

import diph_bayes as db
from diph_bayes.cli import main
from diph_bayes.commands.demo import bistro

ORDERS = bistro().sample(400, seed=0)
COLUMNS = {"edge": "order", "node": "item", "date": "day"}
GROUPS = "groups orders.csv --edge order --node item --date day --quick --themes 3 --tune 40 --seed 0"


def diph(command: str) -> None:
    assert main(command.split()) == 0, command


def read_files() -> None:
    rows = [(k, f"2024-03-{1 + k % 28:02}", item) for k, order in enumerate(ORDERS) for item in order]
    lines = pd.DataFrame(rows, columns=["order", "day", "item"]).replace("coffee", "café crème")
    lines.to_csv("orders.csv", index=False)
    lines.to_csv("windows.csv", index=False, encoding="cp1252")
    lines.to_excel("orders.xlsx", index=False)
    lines.to_parquet("orders.parquet")
    expected = db.read("orders.csv", **COLUMNS)
    assert expected.n_edges == ORDERS.n_edges
    for name in ("orders.xlsx", "orders.parquet"):
        assert db.read(name, **COLUMNS).edges == expected.edges, name
    assert db.read("windows.csv", **COLUMNS).n_nodes == expected.n_nodes


def find_groups() -> None:
    diph(f"{GROUPS} --out groups")
    diph("resume groups --chains 4")
    diph("lookup groups tea")
    diph("complete groups steak")
    idata = db.load("groups/posterior.nc")
    assert idata["posterior"].sizes["chain"] == 8
    assert np.isfinite(db.loo(idata).elpd)


def use_a_cluster() -> None:
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster):
        diph(f"{GROUPS} --out cluster --dask {cluster.scheduler_address}")
    first_chains = db.load("groups/posterior.nc")["posterior"]["alpha"][:4]
    assert np.array_equal(db.load("cluster/posterior.nc")["posterior"]["alpha"], first_chains)


def fit_diph() -> None:
    diph("fit orders.csv --edge order --node item --dim 2 --draws 50 --tune 100 --chains 2 --seed 0 --out fit")
    diph("simulate fit -n 3")
    assert Path("fit/report.html").is_file()
    assert len(az.summary(db.load("fit/posterior.nc"), var_names=["beta"])) == 1


def sample_a_users_model() -> None:
    V = np.repeat(np.eye(2), 2, axis=0)
    edges = db.EdgeDistribution(V, beta=1.0, alpha=[0.2] * 4).sample(500, seed=0)
    with pm.Model():
        db.DiPH("edges", V=V, beta=pm.LogNormal("beta"), alpha=np.full(4, 0.2), observed=edges)
        idata = pm.sample(100, tune=100, chains=1, nuts_sampler="nutpie", random_seed=0, progressbar=False)
    assert 0.7 < idata["posterior"]["beta"].mean() < 1.4


if __name__ == "__main__":
    warnings.simplefilter("ignore", db.FitWarning)  # these runs are too short to converge
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for step in (read_files, find_groups, use_a_cluster, fit_diph, sample_a_users_model):
            step()
    print("The smoke test passed.")
