"""One report of what the papers print beside what their equations give."""

from typing import Unpack

import pandas as pd

from abm.shared.batch import Batch
from abm.shared.limits import Load, expected_size
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.reproduce import bhunu, kaur, rahman, shah, voulgarelis
from experiments.studies.reproduce.parts import PrintedR0, Simulated
from experiments.studies.reproduce.record import Formulas, Reproduction
from experiments.studies.reproduce.report import report
from odes import r0, r0_derivation, values
from odes.catalogue import built_in
from odes.declaration.expressions import as_text
from odes.display.typesetting import as_latex
from odes.errors import pick
from odes.sources import CHANGES
from odes.theory.ode import output_times

PAPERS = {m.__name__.rpartition(".")[2]: m for m in (kaur, rahman, shah, bhunu, voulgarelis)}
_MOST_RUNS = 1000  # all are held, for the bands


@study_function(without=CHANGES)
def reproduce(
    paper: str | None = None, *, runs: int | None = None, **options: Unpack[Options]
) -> Result:
    """Recompute what the papers print, and redraw their figures with runs laid over them.

    Rahman's and Bhunu's millions are run at a hundredth of their size, unless `engine` is "leaps".

    Args:
        paper: "kaur", "rahman", "shah", "bhunu" or "voulgarelis". By default, all five.
        runs: Runs for each curve. By default 48.
        **options: Those that every study takes, such as `seed`, `engine` and `out`.

    Returns:
        The `checks`: each printed number or formula, beside ours.

    Example:
        >>> import hivabm
        >>> hivabm.reproduce("shah", runs=2, engine="counts", seed=1)["papers"]
        ['shah']
    """
    name = None if paper is None else pick(paper, PAPERS, "paper")
    with Study("reproduce", "kaur-endemic", options, of_one_scenario=False) as study:
        chosen = study.settings.get("papers", name and [name], list(PAPERS))
        runs = None if runs is None else values.whole(runs, "runs", high=_MOST_RUNS)
        return study.finish(report(_compute(study, chosen, study.settings.runs(runs, 48, least=2))))


def _compute(study: Study, papers: list[str], runs: int) -> Reproduction:
    full_size = not study.plan.engine.exact
    cases = {(p, key): case for p in papers for key, case in PAPERS[p].cases(full_size).items()}
    study.begin([Load(expected_size(case), runs) for case in cases.values()])
    ensembles = [
        study.plan.ensemble("-".join(key), case, runs, output_times(case, 201))
        for key, case in cases.items()
    ]
    batches: list[list[Batch]] = [[] for _ in ensembles]
    for position, batch in study.executor.run(ensembles):
        batches[position].append(batch)
    simulated: dict[str, dict[str, Simulated]] = {paper: {} for paper in papers}
    for ((paper, key), case), parts in zip(cases.items(), batches, strict=True):
        simulated[paper][key] = Simulated(case, output_times(case, 201), Batch.join(parts))
    checks = ({"paper": p, **check._asdict()} for p in papers for check in PAPERS[p].checks())
    charts = {paper: PAPERS[paper].charts(simulated[paper]) for paper in papers}
    formulas = [_beside_ours(p, printed) for p in papers for printed in PAPERS[p].PRINTED_R0]
    return Reproduction(runs, pd.DataFrame(checks), charts, formulas)


def _beside_ours(paper: str, printed: PrintedR0) -> Formulas:
    scenario = built_in(printed.scenario)
    ours, value = r0_derivation(scenario), r0(scenario)
    row = {"paper": paper, "equation": printed.equation, "printed": printed.value, "ours": value}
    row |= {"agrees": bool(abs(printed.value / value - 1) < 1e-4)}
    row |= {"printed_formula": as_text(printed.expression), "our_formula": ours.text()}
    name = rf"\mathrm{{{paper.capitalize()}:\ printed}}\ \mathcal{{R}}_0"
    (_, short), *names = ours.latex_lines(steps=False)
    lines = [(name, as_latex(printed.expression)), (r"\mathrm{our}\ \mathcal{R}_0", short), *names]
    return Formulas(row, lines)
