"""Lists every public name, so that a new export gets its page of reference without an edit to the manual."""

from pathlib import Path

from sphinx.application import Sphinx

import diph_bayes as db

# No program names these classes, but the public functions return them.
RESULTS = [
    "paper.fit.Fit",
    "analysis.diagnosis.Diagnosis",
    "paper.theory.covariance.AsymptoticCovariance",
    "analysis.intervals.repulsion.RepulsionTest",
]


def section(title: str, module: str, names: list[str]) -> str:
    lines = [title, "-" * len(title), "", f".. currentmodule:: {module}", "", ".. autosummary::", "   :toctree:", ""]
    return "\n".join(lines + [f"   {name}" for name in names]) + "\n"


def all_names() -> str:
    sections = ["All names\n=========\n"]
    for title, module in {"db": db, "db.theory": db.theory, "db.plots": db.plots}.items():
        names = [name for name in module.__all__ if callable(getattr(module, name))]
        sections.append(section(title, module.__name__, sorted(names, key=str.lower)))
    sections.append(section("Results", db.__name__, [f"~{name}" for name in RESULTS]))
    return "\n".join(sections)


def write_index(app: Sphinx, _: object) -> None:
    path = Path(app.confdir, "reference", "index.rst")
    path.parent.mkdir(exist_ok=True)
    path.write_text(all_names(), encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", write_index)  # before autosummary looks for its lists
    return {"parallel_read_safe": True}
