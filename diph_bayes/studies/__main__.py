"""`python -m diph_bayes.studies NAME`: run a study, print its table, and save that and its figure."""

import warnings
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from matplotlib.figure import Figure

from diph_bayes.commands.fit import at_least
from diph_bayes.errors import FitWarning
from diph_bayes.running.parallel import available_cores
from diph_bayes.studies import calibration, claims, groups, intervals, modes, paper, regression, repulsion
from diph_bayes.studies.runner import run_study

STUDIES = {
    "ranks": calibration.RANKS,
    "coverage": calibration.COVERAGE,
    "group-ranks": groups.GROUP_RANKS,
    "recovery": groups.RECOVERY,
    "claims": claims.CLAIMS,
    "modes": modes.MODES,
    "intervals": intervals.INTERVALS,
    "repulsion": repulsion.REPULSION,
    "errors": paper.ERRORS,
    "clusters": paper.CLUSTERS,
    "dimension": paper.DIMENSION,
    "normality": paper.NORMALITY,
    "regression-ranks": regression.RANKS,
    "regression-coverage": regression.COVERAGE,
}


def main() -> None:
    parser = ArgumentParser(prog="python -m diph_bayes.studies", description="Run a simulation study, or resume it.")
    parser.add_argument("name", choices=STUDIES)
    parser.add_argument("--out", type=Path, default=Path("study-output"))
    parser.add_argument("--replicates", type=at_least(1))
    parser.add_argument("--seed", type=at_least(0), default=0)
    parser.add_argument("--workers", type=at_least(1), default=available_cores())
    args = parser.parse_args()

    study = STUDIES[args.name]
    figure = Figure((10, 3.2), dpi=110, layout="constrained")
    with ProcessPoolExecutor(
        args.workers, get_context("spawn"), warnings.simplefilter, ("ignore", FitWarning)
    ) as executor:
        options = {"replicates": args.replicates, "seed": args.seed, "executor": executor, "progressbar": True}
        rows = run_study(study, args.out / args.name, **options)
    table = study.summarise(rows, figure)
    table.to_csv(args.out / f"{args.name}.csv")
    figure.savefig(args.out / f"{args.name}.png")
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
