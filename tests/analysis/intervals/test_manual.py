import re
from pathlib import Path

import pytest

import diph_bayes as db

PAGE = Path(__file__).parents[3] / "docs" / "intervals.md"


def test_the_examples_run_and_find_the_truth():
    names = {}
    exec("".join(re.findall(r"^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.S | re.M)), names)
    cafe = names["cafe"]
    pair = "tea", "coffee"
    row = names["difference"].loc[pair]
    assert abs(row["estimate"] - (cafe.avoidance(*pair) - names["milder"].avoidance(*pair))) < 4 * row["sd"]
    planned = db.estimate(cafe, "avoidance", n_edges=names["needed"]).loc[pair]
    assert planned["upper"] - planned["lower"] == pytest.approx(0.05, rel=0.02)
    assert names["test"].pvalue == 0.05
