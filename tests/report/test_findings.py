"""What a report opens with, and whether it can be read on a phone."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.analysis.cross_validation import HeldOut
from diph_bayes.commands.demo import BISTRO_GROUPS, MENU
from diph_bayes.evidence.alternatives import recorded_evidence
from diph_bayes.report.group_page import write_group_page
from diph_bayes.report.group_summary import GroupSummary
from diph_bayes.report.lookup import lookup
from diph_bayes.report.trust import trust_in_fit, trust_in_groups

# The words that lie beyond the window's edge, or on two lines. A hyphen or a dash is a fair place to break.
MISPLACED_WORDS = r"""
const words = [];
const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
while (texts.nextNode()) {
  for (const word of texts.currentNode.data.matchAll(/\w+/g)) {
    const range = new Range();
    range.setStart(texts.currentNode, word.index);
    range.setEnd(texts.currentNode, word.index + word[0].length);
    const boxes = [...range.getClientRects()];
    if (boxes.length > 1 || boxes.some((box) => box.right > innerWidth)) words.push(word[0]);
  }
}
return words;
"""


@pytest.fixture(scope="module")
def summary(bistro):
    return GroupSummary.of(bistro.idata, db.diagnose(bistro.idata), None)


@pytest.fixture(scope="module")
def pages(summary, cafe, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    write_group_page(folder / "groups.html", summary, "Bistro")
    db.write_report(folder / "fit.html", cafe.fit, cafe.idata)
    return SimpleNamespace(groups=folder / "groups.html", fit=folder / "fit.html")


def findings(path):
    """The items that each finding names, by its text."""
    opening = re.search(r'</h1>\s*<ol id="findings">(.*?)</ol>\s*<div id="verdict"', path.read_text("utf-8"), re.S)
    found = opening[1].split("<li>")[1:]
    return {re.sub("<.*?>", "", each): set(re.findall(r'"name">(.*?)<', each)) for each in found}


def named_in(path, words):
    return next(names for text, names in findings(path).items() if words in text)


def test_a_page_opens_with_true_findings_and_then_one_verdict(pages):
    for path in (pages.groups, pages.fit):
        assert 3 <= len(findings(path)) <= 5
        assert path.read_text("utf-8").count('id="verdict"') == 1
    assert named_in(pages.groups, "17 items fall into 6 groups") in map(set, BISTRO_GROUPS)
    assert any(named_in(pages.groups, "leading pair") <= set(group) for group in BISTRO_GROUPS)
    assert not any(named_in(pages.groups, "go together") <= set(group) for group in BISTRO_GROUPS)
    assert any(named_in(pages.fit, "leading pair") <= set(section) for section in MENU.values())


def test_the_findings_count_and_name_only_settled_members(summary, tmp_path):
    members = summary.members.assign(settled=summary.members["group"] != 0)
    write_group_page(tmp_path / "page.html", replace(summary, members=members), "Bistro")
    n_settled = members["settled"].sum()
    named = named_in(tmp_path / "page.html", f"{n_settled} items fall into 5 groups")
    assert named == set(members.query("group == 1")["node"])
    assert named == named_in(tmp_path / "page.html", f"{len(members) - n_settled} more items may belong")


def test_independent_items_give_no_substitutes(tmp_path):
    sets = db.Hypergraph.from_incidence(np.random.default_rng(0).random((1000, 6)) < 0.3, list("abcdef"))
    db.write_report(tmp_path / "groups.html", db.sample_groups(sets, quick=True, seed=0, progressbar=False))
    db.write_report(tmp_path / "fit.html", db.fit_mle(sets, 0))
    for path in tmp_path.iterdir():
        assert len(findings(path)) >= 3
        assert "leading pair" not in "".join(findings(path))


def test_a_pair_leads_only_if_the_counts_bear_it_out(cafe, tmp_path):
    columns = np.random.default_rng(0).permuted(cafe.data.incidence().toarray(), axis=0)
    unrelated = db.Hypergraph.from_incidence(columns[columns.any(axis=1)], cafe.data.nodes)
    db.write_report(tmp_path / "fit.html", replace(cafe.fit, hypergraph=unrelated))
    assert named_in(tmp_path / "fit.html", "no pair of substitutes stands out") == set()


def test_the_verdict_on_groups_heeds_each_check(summary):
    def verdict(held_out=None, ok=True, **changes):
        convergence = replace(summary.diagnosis.convergence, **changes)
        diagnosis = replace(summary.diagnosis, ok=ok, convergence=convergence, checks=None)
        diagnosis = replace(diagnosis, avoiding_pairs=diagnosis.avoiding_pairs.head(0))
        trust = trust_in_groups(replace(summary, diagnosis=diagnosis, held_out=held_out))
        return trust.answer, trust.checks[0].answer

    all_settled = {"settled_pairs": 17, "strong_pairs": 17}
    assert verdict(**all_settled) == ("Yes", "Yes")
    assert verdict(settled_pairs=9, strong_pairs=17) == ("In part", "In part")
    assert verdict(ok=False, **all_settled) == ("No", "No")
    no_gain = HeldOut(gain=0.01, error=0.02, n_edges=600, from_sizes=None)
    assert verdict(no_gain, **all_settled) == ("In part", "Yes")


def test_the_verdict_on_a_fit_heeds_each_check(cafe):
    sound = replace(db.diagnose(cafe.idata), ok=True, checks=None)
    sound = replace(sound, avoiding_pairs=sound.avoiding_pairs.head(0))

    def verdict(**changes):
        return trust_in_fit(cafe.fit, replace(sound, **changes), None).answer

    assert verdict() == "Yes"
    assert verdict(convergence=None) == verdict(rare_nodes="Too rare.") == "In part"
    assert verdict(ok=False) == verdict(narrow_sizes="Too narrow.") == "No"
    checks = db.diagnose(cafe.fit).checks
    overstated = replace(checks, nodes=checks.nodes.assign(predicted=2 * checks.nodes["observed"]))
    assert "rarer than" in " ".join(trust_in_fit(cafe.fit, replace(sound, checks=overstated), None).reasons)
    regulars = db.Hypergraph(cafe.data.edges, customers=[f"c{k % 50}" for k in range(len(cafe.data))])
    assert trust_in_fit(replace(cafe.fit, hypergraph=regulars), sound, None).answer == "In part"


def test_a_guess_is_never_listed_as_a_replacement(summary):
    everything = np.ones(len(summary.draws.nodes), bool)
    text = lookup(recorded_evidence(summary.draws), "steak", 8, everything, False)
    likely, guesses = text.split("Likely alternatives")[1].split("Complements")[0].split("not shown to replace it")
    assert "risotto" in likely
    assert not any(item in likely for item in ("water", "bread", "soup", "olives"))
    assert "often alongside" in guesses


def test_a_pair_has_the_same_figures_in_every_table(pages, browser):
    def figures(selector):
        cells = browser.find_element("css selector", selector).find_elements("css selector", "[data-label]")
        return {cell.get_attribute("data-label"): cell.text for cell in cells}

    browser.get(pages.groups.as_uri())
    first_pair = "body > table.figures tr:nth-child(2)"
    item, other = (each.text for each in browser.find_elements("css selector", f"{first_pair} bdi")[:2])
    browser.find_element("id", "search").send_keys(item)
    offered = [button.text for button in browser.find_elements("css selector", "#alternatives button")]
    looked_up = figures(f"#alternatives tr:nth-child({2 + offered.index(other)})")
    del looked_up["Overlap"]
    assert len(looked_up) == 3
    assert looked_up.items() <= figures(first_pair).items()
    assert "By chance" not in figures("#complements")  # there, chance allows for the sizes of the sets


def misplaced_words(path, screen):
    screen.get(path.as_uri())
    screen.execute_script("document.querySelectorAll('details').forEach((each) => each.open = true)")
    return screen.execute_script(MISPLACED_WORDS)


def test_no_word_is_broken_or_off_the_screen(pages, screen):
    assert misplaced_words(pages.groups, screen) == []
    assert misplaced_words(pages.fit, screen) == []
