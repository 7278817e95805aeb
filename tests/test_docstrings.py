"""`help()` is the reference: every public name explains all its arguments, and has an example that runs."""

import doctest
import inspect
import re
from functools import cached_property

import matplotlib.pyplot as plt
import pytest

import diph_bayes as db
from diph_bayes.analysis.diagnosis import Diagnosis
from diph_bayes.analysis.intervals.repulsion import RepulsionTest
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.theory.covariance import AsymptoticCovariance
from docs.site.reference import all_names

# No program names these classes, but the public functions return them.
RESULTS = {each.__name__: each for each in (Fit, Diagnosis, AsymptoticCovariance, RepulsionTest)}
# PyMC calls these, and users do not.
PROTOCOL = {"rv_op", "support_point", "logp", "logcdf"}


def exported():
    for module in (db, db.theory, db.plots):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                yield name, value


def members(name, owner):
    is_pymcs = any(base.__module__.startswith("pymc") for base in owner.__mro__)
    for member, value in vars(owner).items():
        if member.startswith("_") or (is_pymcs and member in PROTOCOL):
            continue
        if inspect.isroutine(value) or isinstance(value, property | cached_property):
            yield f"{name}.{member}", getattr(owner, member)


PUBLIC = dict(exported()) | RESULTS
PUBLIC |= {
    key: value for name, owner in PUBLIC.items() if inspect.isclass(owner) for key, value in members(name, owner)
}


def sections(value):
    """The text under each NumPy-style heading."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2]))


def arguments(value):
    """A PyMC distribution takes those of its `dist`."""
    if inspect.isclass(value) and issubclass(value, BaseException):
        return {}
    parameters = inspect.signature(getattr(value, "dist", value)).parameters
    return {name: each for name, each in parameters.items() if name not in ("self", "cls")}


def is_attribute(name):
    return isinstance(PUBLIC[name], property | cached_property)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_result_is_explained(name):
    value = PUBLIC[name]
    assert value.__doc__ and not value.__doc__.startswith(f"{name}(")
    if is_attribute(name):
        return
    found = sections(value)
    assert ">>>" in found.get("Examples", "")
    if name in RESULTS:
        assert "Attributes" in found
        return
    entries = re.findall(r"^([^\s:][^:\n]*)", found.get("Parameters", ""), re.M)
    explained = {word.strip(" *\\") for entry in entries for word in entry.split(",")}
    if hasattr(value, "dist"):
        explained -= {"name"}
    assert explained == set(arguments(value))
    if not inspect.isclass(value) and inspect.signature(value).return_annotation not in (None, "None"):
        assert "Returns" in found


@pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")])
def test_the_example_runs(name, tmp_path, monkeypatch):
    """Each stands alone, as it would when pasted."""
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    assert not any(doctest.SKIP in line.options for line in example.examples)
    complaints = []
    doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS).run(
        example, out=complaints.append
    )
    plt.close("all")
    assert not complaints, "".join(complaints)


def test_the_reference_has_a_page_for_every_public_name():
    listed = re.findall(r"^   (?:~[\w.]+\.)?(\w+)$", all_names(), re.M)
    assert sorted(listed) == sorted([*dict(exported()), *RESULTS])
