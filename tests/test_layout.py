import ast
import re
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import diph_bayes as db

PACKAGE = Path(db.__file__).parent
# Each imports only from those before it.
LAYERS = [
    *("_version", "_moved", "errors", "files", "data", "numerics", "running", "results", "symbolic", "paper"),
    *("grouping", "evidence", "theory", "storage", "custom", "analysis", "report", "commands", "studies"),
]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imports(path):
    """Every module that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


OWN_IMPORTS = {name: set(imports(path)) & set(MODULES) for name, path in MODULES.items()}


def level(module):
    part = [*module.split("."), ""][1]
    return LAYERS.index(part) if part in LAYERS else len(LAYERS)


def test_imports_run_one_way():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)
    pairs = [(name, other) for name, others in OWN_IMPORTS.items() for other in others]
    assert [(name, other) for name, other in pairs if level(other) > level(name)] == []
    assert [(name, other) for name, other in pairs if ".tables." in name and ".readers." in other] == []
    TopologicalSorter(OWN_IMPORTS).prepare()  # raises on a cycle


def test_neither_model_imports_the_other():
    models = {name: name.split(".")[1] for name in MODULES if name.split(".")[1:2] in (["paper"], ["grouping"])}
    pairs = [(name, other) for name in models for other in OWN_IMPORTS[name] & set(models)]
    assert [(name, other) for name, other in pairs if models[name] != models[other]] == []


def test_the_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.glob("*/**/test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder).is_dir()] == []
    assert [path.parent.name for path in PACKAGE.glob("*/__init__.py") if not (tests / path.parent.name).is_dir()] == []


def test_no_folder_is_crowded():
    assert len(list(PACKAGE.glob("*/__init__.py"))) <= 13
    counts = {path.parent: len(list(path.parent.glob("[!_]*.py"))) for path in PACKAGE.rglob("__init__.py")}
    assert {name: count for name, count in counts.items() if count > 18} == {}


def test_what_is_imported_is_declared():
    def normal(name):
        return re.match(r"[\w-]+", name)[0].lower().replace("_", "-")

    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    declared = set(map(normal, project["dependencies"] + project["optional-dependencies"]["jax"]))
    providers = packages_distributions()
    used = {name.split(".")[0] for path in MODULES.values() for name in imports(path)}
    assert [name for name, path in MODULES.items() if "jax" in imports(path)] == ["diph_bayes.symbolic.definitions"]
    outside = used - sys.stdlib_module_names - {"diph_bayes"}
    assert [name for name in outside if not declared & set(map(normal, providers[name]))] == []


def test_every_public_name_loads():
    assert [name for name in db.__all__ if getattr(db, name) is None] == []
    with pytest.raises(AttributeError):
        _ = db.fit_mel


def test_a_type_checker_sees_the_api(tmp_path):
    program = "import diph_bayes as db\nreveal_type(db.fit_mle([[1]], 1).aic)\ndb.fit_mel\n"
    (script := tmp_path / "program.py").write_text(program)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--no-site-packages", str(script)]
    said = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1]).stdout
    assert re.search(r'Revealed type is "(builtins\.)?float"', said)
    assert 'no attribute "fit_mel"' in said
    assert (PACKAGE / "py.typed").exists()


def test_help_loads_no_heavy_library():
    program = "import sys, diph_bayes.cli as c; c.build_parser(); print({'numpy', 'pandas', 'numba'} & {*sys.modules})"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"
