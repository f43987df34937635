"""The command line's grammar. It imports nothing slow; values are checked by the functions."""

import argparse
import difflib
import re
from typing import Any, NoReturn

# flag: (placeholder, help). A flag with no placeholder is a switch.
_FLAGS = {
    "set": ("NAME=VALUE", "change a parameter; may repeat"),
    "init": ("COMPARTMENT=COUNT", "change a starting count, after scaling; may repeat"),
    "scale": ("X", "multiply the population, keeping R0 and the ODE's prevalence"),
    "r0": ("X", "multiply all transmission to give this mean-field R0"),
    "years": ("YEARS", "how long to run"),
    "network": (
        "LAYER.KEY=VALUE",
        "change a layer's network, as in commercial.duration=2, or LAYER=none; may repeat",
    ),
    "no-network": ("", "take the network away, so that everyone mixes at random"),
    "engine": (
        "NAME",
        "mesa, arrays, counts, or the approximate leaps or cases (default: an exact one, unless "
        "that would be slow and this study can take another)",
    ),
    "runs": ("N", "how many runs, at each point (default: enough for an answer)"),
    "seed": ("N", "the random seed (default: drawn, and recorded)"),
    "workers": ("N", "local processes (default: all cores, for long work)"),
    "scheduler": ("ADDRESS", "run on this Dask cluster instead"),
    "out": ("DIR", "write runs, tables, figures and a report to this new folder"),
    "resume": ("", "finish or extend the study in --out"),
    "json": ("", "print one JSON object"),
    "verbose": ("", "print every finding and table, and not just the answer"),
    "latex": ("", "print the main table, or for show the model, as a LaTeX document"),
    "quiet": ("", "show no progress bar"),
    "critical": ("PARAMETER", "find this parameter's value at R0 = 1"),
    "points": ("N", "evenly spaced output times (default: about 100, with every whole year)"),
    "tolerance": ("X", "gap allowed, as a share of peak prevalence (default 0.05)"),
    "index": ("COMPARTMENT", "start from one case here, in the disease-free population"),
    "precision": ("X", "run until the 95%% interval is within X of the estimate"),
    "no-early-stop": ("", "follow every run to the end"),
    "scales": ("A,B,C", "population multipliers"),
    "effort": ("X", "multiply the simulation behind the estimate (default 1)"),
    "method": ("NAME", "auto, exact, direct or splitting (default auto)"),
    "within": ("YEARS", "give the chance of extinction in this long (default 50)"),
    "vary": (
        "NAME=LOW:HIGH",
        "a range; may repeat. A grid takes :STEPS or values A,B,C, and NAME may be r0, scale, "
        "index, a compartment or network.LAYER.KEY. A fit takes :log, :normal:MEAN:SD, "
        ":lognormal:MEDIAN:SD or :beta:A:B, and NAME may be a compartment or PARAMETER@YEAR",
    ),
    "group": (
        "LABEL=GROUP",
        "the model's groups (A+B) for a label in the data, or for a column of a wide file; or "
        "nothing, to skip it",
    ),
    "column": (
        "ROLE=HEADER",
        "what a column holds: year, group, positive, tested, prevalence, percent, lower, upper, "
        "se, design_effect or measure",
    ),
    "where": ("HEADER=VALUE", "keep only such rows; repeat it on one header to keep several"),
    "year": ("YEAR", "the year of the rows that give none"),
    "tested": ("N", "the sample size of the rows that give none"),
    "all-rows": ("GROUP", "one group for the whole file"),
    "sheet": ("NAME", "the workbook's sheet"),
    "preview": ("", "show what is read, and stop; with --vary, draw the prior over it"),
    "likelihood": ("NAME", "auto, ode or stochastic (default auto: the ODE if chance is small)"),
    "extra-variance": ("", "allow for variance between surveys, beyond the binomial"),
    "posterior": ("FOLDER", "take the parameters from the draws of this stored fit"),
    "from": (
        "YEAR",
        "count infections from this year (default: the first intervention in impact, "
        "and the start in attribute)",
    ),
    "discount": ("RATE", "discount every total at this yearly rate, such as 0.03"),
    "against": ("SCENARIO", "the baseline; of the changes, it gets only --scale and --years"),
    "samples": ("N", "sample a Latin hypercube instead of a grid"),
    "outcome": ("NAME", "r0, prevalence, prevalence:GROUP, infections or extinction"),
    "port": ("N", "the port on 127.0.0.1 (default 8765)"),
}
FLAG_OF = {
    "from_year": "from",
    "groups": "group",
    "columns": "column",
}  # arguments whose flag has another name
REPEATED = ("set", "init", "vary", "group", "column", "network")
_SCENARIO = "set init scale r0 years network no-network"
_RUNNING = "engine runs seed workers scheduler out resume json latex verbose quiet"
_VERBS = {
    "list": ("list the built-in scenarios", "json"),
    "show": ("list a scenario's events, and what was assumed", f"{_SCENARIO} json latex verbose"),
    "theory": (
        "R0, equilibria and approximations",
        f"critical {_SCENARIO} out resume json latex verbose",
    ),
    "compare": ("hold runs against the ODE", f"points tolerance posterior {_SCENARIO} {_RUNNING}"),
    "extinction": (
        "the chance that the infection dies out",
        f"index precision no-early-stop posterior {_SCENARIO} {_RUNNING}",
    ),
    "persistence": (
        "how long an established infection lasts",
        f"method scales within effort {_SCENARIO} {_RUNNING}",
    ),
    "converge": ("how the error falls with population size", f"scales {_SCENARIO} {_RUNNING}"),
    "threshold": (
        "estimate the epidemic threshold by simulation",
        f"scales index effort set init scale years network no-network {_RUNNING}",
    ),
    "impact": (
        "what a scenario's programmes avert",
        f"against from discount points posterior {_SCENARIO} {_RUNNING}",
    ),
    "attribute": (
        "the share of infections that stems from each route",
        f"from posterior {_SCENARIO} {_RUNNING}",
    ),
    "fit": (
        "a posterior from surveys",
        "vary group column where all-rows sheet year tested preview likelihood extra-variance "
        f"effort {_SCENARIO} {_RUNNING}",
    ),
    "sweep": (
        "outcomes over ranges of parameters",
        f"vary samples outcome index no-early-stop {_SCENARIO} {_RUNNING}",
    ),
    "bifurcation": (
        "the equilibria through a parameter, with their folds",
        f"vary {_SCENARIO} {_RUNNING}",
    ),
    "reproduce": ("recompute what the papers print", _RUNNING),
    "sbml": ("print a scenario's model as SBML", "set init scale r0"),
    "explore": ("watch the agents in a browser", "port"),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)
        # Let -1e5 and -inf reach the check that names the real fault.
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        typed = re.search(r"(?:unrecognized arguments: --|invalid choice: ')([\w-]+)", message)
        known = _FLAGS if "unrecognized" in message else _VERBS
        nearest = difflib.get_close_matches(typed[1], known, n=1) if typed else []
        hint = f" Did you mean {nearest[0]!r}?" if typed and nearest not in ([], [typed[1]]) else ""
        self.exit(2, f"hivabm: error: {message}.{hint} See `{self.prog} --help`.\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="hivabm",
        description="Simulate HIV among sex workers and their clients, and hold every run against "
        "the paper's ODE. A research tool, not clinical or policy advice.",
        epilog="Start with: hivabm compare kaur-endemic --out results/first",
    )
    top.add_argument("--version", action="store_true", help="print the version")
    verbs = top.add_subparsers(dest="verb", metavar="VERB")
    for verb, (purpose, flags) in _VERBS.items():
        sub = verbs.add_parser(
            verb, help=purpose, description=purpose[0].upper() + purpose[1:] + "."
        )
        if verb == "reproduce":
            papers = "kaur, rahman, shah, bhunu or voulgarelis (default: all)"
            sub.add_argument("paper", nargs="?", metavar="PAPER", help=papers)
        elif verb != "list":
            sub.add_argument(
                "scenario",
                nargs="?" if verb == "explore" else None,
                metavar="SCENARIO",
                help=(
                    "a name from `hivabm list`, a TOML or SBML file, or a Python file declaring "
                    "`model`"
                ),
            )
        if verb == "fit":
            sub.add_argument("data", metavar="DATA.csv", help="the surveys: a CSV file or workbook")
        for flag in flags.split():
            placeholder, text = _FLAGS[flag]
            if placeholder:
                action = "append" if flag in (*REPEATED, "where") else "store"
                sub.add_argument(f"--{flag}", metavar=placeholder, action=action, help=text)
            else:
                sub.add_argument(f"--{flag}", action="store_true", help=text)
    return top
