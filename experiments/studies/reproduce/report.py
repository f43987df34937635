"""`reproduce`'s sentences and table."""

import pandas as pd

from experiments.digits import runs_in_words
from experiments.results.answer import Answer
from experiments.results.finding import detail, key
from experiments.studies.reproduce.record import Reproduction


def report(reproduction: Reproduction) -> Answer:
    table = reproduction.checks
    agreeing = int(reproduction.checks.agrees.sum())
    figures = reproduction.figures
    findings = [
        key(
            "agreeing",
            f"{agreeing} of {len(table)} printed results agree with the papers' own equations.",
        ),
        detail(
            "method",
            "Values and formulas are as printed in the copy we used, which was extracted text, so "
            "a slip may not be the authors'. A number agrees if ours rounds to it, and a formula "
            "if it is within 1 part in 10,000.",
        ),
        detail(
            "figures",
            f"Figures are drawn afresh, with {runs_in_words(reproduction.runs)} laid over each ODE "
            "curve.",
        ),
    ]
    checks = table.to_dict("records")
    summary = {
        "papers": list(figures),
        "agreeing": agreeing,
        "checks": checks,
        "runs": reproduction.runs,
    }
    charts = [c | {"name": f"{paper}-{c['name']}"} for paper in figures for c in figures[paper]]
    formulas = pd.DataFrame([each.row for each in reproduction.formulas])
    summary["r0_formulas"] = formulas.to_dict("records")
    findings += [
        detail(
            "formula",
            f"{row.paper.capitalize()}, {row.equation}, prints R0 = {row.printed_formula}, which "
            f"{'agrees with' if row.agrees else 'differs from'} ours at the scenario's values: "
            f"{row.our_formula}",
        )
        for row in formulas.itertuples()
    ]
    return Answer(
        "The papers, reproduced",
        summary,
        findings,
        {"checks": table, "r0_formulas": formulas},
        {"checks": "Printed, and recomputed"},
        charts=charts,
        equations=[line for each in reproduction.formulas for line in each.lines],
    )
