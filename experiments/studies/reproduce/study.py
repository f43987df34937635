"""One report of what the papers print beside what their equations give."""

from typing import Unpack

import pandas as pd

from abm.shared.limits import Load, expected_size
from experiments.results.result import Answer, Result
from experiments.running.call import repeatable
from experiments.running.study import Options, Study
from experiments.studies.reproduce import bhunu, kaur, rahman, shah, voulgarelis
from experiments.studies.reproduce.parts import Simulated
from odes import values
from odes.errors import pick
from odes.theory.ode import output_times

PAPERS = {m.__name__.rpartition(".")[2]: m for m in (kaur, rahman, shah, bhunu, voulgarelis)}
_MOST_RUNS = 1000  # all are held, for the bands


@repeatable
def reproduce(
    paper: str | None = None, *, runs: int | None = None, **options: Unpack[Options]
) -> Result:
    """Recompute one paper's printed results, or all five's, and redraw their figures with runs."""
    name = None if paper is None else pick(paper, PAPERS, "paper")
    with Study("reproduce", "kaur-endemic", options, of_one_scenario=False) as study:
        chosen = study.setting("papers", name and [name], list(PAPERS))
        if runs is not None:
            runs = values.whole(runs, "runs", high=_MOST_RUNS)
        count = study.runs(runs, 48, least=2)
        cases = {(p, key): case for p in chosen for key, case in PAPERS[p].cases().items()}
        study.begin([Load(expected_size(case), count) for case in cases.values()])
        ensembles = [
            study.ensemble("-".join(key), case, count, output_times(case, 201))
            for key, case in cases.items()
        ]
        simulated: dict[str, dict[str, Simulated]] = {p: {} for p in chosen}
        for ((p, key), case), series in zip(
            cases.items(), study.gather(ensembles, lambda _, b: b.series), strict=True
        ):
            simulated[p][key] = Simulated(case, output_times(case, 201), series)
        table = pd.DataFrame(
            {"paper": p, **check._asdict()} for p in chosen for check in PAPERS[p].checks()
        )
        charts = [
            c | {"name": f"{p}-{c['name']}"} for p in chosen for c in PAPERS[p].charts(simulated[p])
        ]
        agreeing = int(table.agrees.sum())
        findings = [
            f"{agreeing} of {len(table)} printed results agree with the papers' own equations.",
            "Values and formulas are as printed in the copy we used, which was extracted text, so "
            "a slip may not be the authors'. A number agrees if ours rounds to it, and a formula "
            "if it is within 1 part in 10,000.",
            f"Figures are drawn afresh, with {count:,} runs laid over each ODE curve.",
        ]
        summary = {
            "papers": chosen,
            "agreeing": agreeing,
            "checks": table.to_dict("records"),
            "runs": count,
        }
        shown = {"checks": "Printed, and recomputed"}
        return study.finish(
            Answer(
                "The papers, reproduced",
                summary=summary,
                findings=findings,
                tables={"checks": table},
                shown=shown,
                charts=charts,
            )
        )
