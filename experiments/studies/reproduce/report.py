"""`reproduce`'s sentences and table."""

from experiments.digits import runs_in_words
from experiments.results.answer import Answer
from experiments.studies.reproduce.record import Reproduction


def report(reproduction: Reproduction) -> Answer:
    table, agreeing, figures = (
        reproduction.checks,
        int(reproduction.checks.agrees.sum()),
        reproduction.figures,
    )
    findings = [
        f"{agreeing} of {len(table)} printed results agree with the papers' own equations.",
        "Values and formulas are as printed in the copy we used, which was extracted text, so "
        "a slip may not be the authors'. A number agrees if ours rounds to it, and a formula "
        "if it is within 1 part in 10,000.",
        f"Figures are drawn afresh, with {runs_in_words(reproduction.runs)} laid over each ODE "
        "curve.",
    ]
    checks = table.to_dict("records")
    summary = {
        "papers": list(figures),
        "agreeing": agreeing,
        "checks": checks,
        "runs": reproduction.runs,
    }
    charts = [c | {"name": f"{paper}-{c['name']}"} for paper in figures for c in figures[paper]]
    shown = {"checks": "Printed, and recomputed"}
    return Answer(
        "The papers, reproduced", summary, findings, {"checks": table}, shown, charts=charts
    )
