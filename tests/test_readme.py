import re
import shlex
from itertools import product
from pathlib import Path

import pytest

from diph_bayes.cli import build_parser, main

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def blocks(language, page=README):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.S | re.M)


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("python")), names)
    assert names["db"].diagnose(names["idata"]).ok
    assert names["db"].diagnose(names["grouped"]).convergence.ok
    assert names["db"].substitutes(names["idata"], ["tea"], top=1)["substitute"][0] == "coffee"
    group = names["db"].groups(names["grouped"]).set_index("node")["group"]
    assert group["tea"] == group["coffee"] != group["scone"]


def test_the_commands_run(tmp_path, monkeypatch, cafe):
    monkeypatch.chdir(tmp_path)
    Path("baskets.csv").write_text("".join(",".join(edge) + "\n" for edge in cafe.data.edges))
    commands = [shlex.split(line, comments=True) for line in "".join(blocks("sh")).splitlines()]
    targets = [command[1] for command in commands if command[0] == "make"]
    assert all(f"\n{target}:" in (ROOT / "Makefile").read_text() for target in targets)
    ours = [command[1:] for command in commands if command[0] == "diph"]
    assert len(ours) >= 3
    for arguments in ours:
        quick = ["--draws", "100", "--tune", "100"] if hasattr(build_parser().parse_args(arguments), "draws") else []
        assert main(arguments + quick) == 0


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")(?!http)([^)#"]+)', page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_first_page_takes_an_export_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "start.md").read_text(encoding="utf-8")
    menu = ["Green tea", "Black coffee", ""], ["Scone", "Muffin", ""], ["Water", ""], ["Soup", ""], ["Jam", ""]
    lines = [blocks("text", page)[0].splitlines()[0]]
    for number, order in enumerate(5 * list(product(*menu))):
        day = f"2024-03-{1 + number % 23:02}"
        lines += [f"{number},{name[:2]}7,{name},1,{day},{number % 101}" for name in order if name]
    Path("sales.csv").write_text("\n".join(lines))
    for command in "".join(blocks("sh", page)).splitlines():
        assert main(shlex.split(command)[1:]) == 0
    names = {}
    exec(blocks("python", page)[0], names)
    assert names["db"].alternatives(names["idata"], ["Green tea"])["alternative"][0] == "Black coffee"
    assert "Black coffee" in Path("shop/report.html").read_text(encoding="utf-8")
