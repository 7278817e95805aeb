"""How far to trust a report's findings: one verdict, and the checks that it sums up."""

from typing import Any, Literal, NamedTuple

from diph_bayes.analysis.diagnosis import Diagnosis
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.theory.scatter import has_clusters
from diph_bayes.report.group_summary import GroupSummary

Answer = Literal["Yes", "In part", "No", "Not judged"]
_TRUSTED = "These findings pass every check."
_WITH_CARE = "Use these findings with care."
_NOT_YET = "Do not rely on these findings yet."
_MISFIT = "The model misses some patterns in the data, so its figures are only a guide."


class Check(NamedTuple):
    question: str
    answer: Answer
    detail: str


class Trust(NamedTuple):
    """`answer` says whether the findings can be trusted, and `reasons` say why in plain words."""

    answer: Answer
    headline: str
    reasons: list[str]
    checks: list[Check]


def _answer(passed: bool | None) -> Answer:
    if passed is None:
        return "Not judged"
    return "Yes" if passed else "No"


def _repeatable(summary: GroupSummary) -> Check:
    """One answer for the run as a whole and for its single pairs, since two would seem to contradict each other."""
    convergence: Any = summary.diagnosis.convergence
    answer = _answer(summary.diagnosis.ok)
    if summary.diagnosis.ok and not convergence.mostly_settled:
        answer = "In part"
    return Check("Would another run agree?", answer, " ".join(convergence.advice()))


def trust_in_groups(summary: GroupSummary) -> Trust:
    diagnosis: Any = summary.diagnosis
    convergence = diagnosis.convergence
    held = summary.held_out
    repeatable = _repeatable(summary)
    predicts = _answer(None if held is None else held.gain > 2 * held.error)
    checks = [
        repeatable,
        Check("Better than independent items?", predicts, summary.gain()),
        Check("Does the model suit the data?", _answer(not diagnosis.misfits()), " ".join(diagnosis.findings())),
    ]
    doubts = []
    if repeatable.answer == "In part":
        doubts.append("Another run would agree on most of them. What it might change is listed as not settled.")
    if summary.groups_caution():
        doubts.append(summary.groups_caution())
    if predicts == "No":
        doubts.append("On sets that it had not seen, the model did no better than one of independent items.")
    if diagnosis.misfits():
        doubts.append(_MISFIT)

    if convergence.first_look:
        cure = "The run was short, so another might differ. For a firm answer, add to it with diph resume."
        return Trust("In part", "This is only a first look.", [cure, *doubts], checks)
    if not diagnosis.ok:
        cause = "The run was interrupted." if convergence.interrupted else "Another run might not agree."
        return Trust("No", _NOT_YET, [cause, *doubts], checks)
    if doubts:
        return Trust("In part", _WITH_CARE, doubts, checks)
    reasons = ["Another run would agree, and data simulated from the model looks like this data."]
    if held is None:
        return Trust("Yes", "These findings pass the checks that were made.", reasons, checks)
    return Trust("Yes", _TRUSTED, [*reasons, "The model also predicts sets that it had not seen."], checks)


def _repulsion(fit: Fit, diagnosis: Diagnosis) -> Check:
    if diagnosis.narrow_sizes:
        detail = "What looks like repulsion may come only from the sizes of the sets."
    elif diagnosis.hidden_by:
        detail = diagnosis.hidden_by
    elif diagnosis.repulsion:
        detail = "Some items repel each other."
    else:
        detail = "No repulsion was found, so positions mean nothing."
    gain = (fit.loglik - fit.independent_loglik) / fit.hypergraph.n_edges
    detail += f" On the fitted data, the point estimate raises a set's log-probability by {gain:.3f} on average"
    detail += f", and changes AIC by {fit.aic - fit.independent_aic:+,.0f}."
    return Check("Better than independence?", _answer(None if diagnosis.narrow_sizes else diagnosis.repulsion), detail)


def _faults(diagnosis: Diagnosis) -> list[str]:
    found = {
        "The substitutes may be false, and only an effect of the sizes of the sets.": diagnosis.narrow_sizes,
        "Rare items hold the repulsion down, so substitutes may be missed.": diagnosis.rare_nodes,
        "Some items are rarer than the model can make them, which distorts the repulsion.": diagnosis.too_scarce,
        "Set sizes vary more than the model allows.": diagnosis.overdispersed,
        "Some pairs attract, which the model cannot express.": len(diagnosis.attracting_pairs),
        "Some pairs meet less than the model predicts.": len(diagnosis.avoiding_pairs),
    }
    return [fault for fault, present in found.items() if present]


def trust_in_fit(fit: Fit, diagnosis: Diagnosis, agreement: Any) -> Trust:
    """`agreement` is the verdict of the theory, or None if it was not compared."""
    convergence = diagnosis.convergence
    approximate = convergence is not None and convergence.approximate
    stopped = " ".join(convergence.advice()) if convergence else f"The optimiser stopped because {fit.reason}."
    agree = agreement.agree if agreement and agreement.judged else None
    faults = _faults(diagnosis)
    # The page gives these three elsewhere.
    told = diagnosis.narrow_sizes, diagnosis.rare_nodes, diagnosis.hidden_by
    misfits = [finding for finding in diagnosis.findings() if finding not in told]
    checks = [
        Check("Converged?", _answer(None if approximate else diagnosis.ok), stopped),
        _repulsion(fit, diagnosis),
        Check("Theory and posterior agree?", _answer(agree), str(agreement or "They were not compared.")),
        Check("Does the model suit the data?", _answer(not faults), " ".join(misfits or faults)),
    ]
    if not (diagnosis.ok or approximate):
        return Trust("No", _NOT_YET, ["The computation did not converge, so another might differ.", *faults], checks)
    if diagnosis.narrow_sizes:
        return Trust("No", "Do not rely on these findings.", faults, checks)
    doubts = list(faults)
    if approximate:
        doubts.append("The intervals come from an approximation, and may be too narrow.")
    if convergence is None:
        doubts.append("The figures for pairs and popularity are point estimates, which do not say how sure they are.")
    elif has_clusters(fit.hypergraph):
        doubts.append("One customer's sets were taken as independent, so the intervals may be too narrow.")
    if agree is False:
        doubts.append("The asymptotic theory does not confirm the posterior's intervals, which are the ones shown.")
    if doubts:
        return Trust("In part", _WITH_CARE, doubts, checks)
    reasons = ["The computation converged, and data simulated from the model looks like this data."]
    if agree is None:
        return Trust("Yes", "These findings pass the checks that were made.", reasons, checks)
    return Trust("Yes", _TRUSTED, [*reasons, "The asymptotic theory gives about the same intervals."], checks)
