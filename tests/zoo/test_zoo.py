"""Every study, with its defaults, on every animal. Each answer is right, or withheld truly."""

import functools
import re

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import stats

import hivabm
from abm.shared.batch import Stop
from abm.shared.limits import expected_size
from experiments.estimates import Z95
from odes.scenario.held import held_at
from tests.helpers import SEED, Z, codes, standard_error
from tests.zoo import plain
from tests.zoo.animals import ZOO

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

# Words in a reason, and the traits of which an animal needs one for that reason to be true.
REASONS = {
    r"season|go(es)? on changing": "season",
    r"arriv\w+ from outside": "imports",
    r"constant parameters": "changes",
    r"supplied graph|dated contacts": "dated",
    r"takes no account of this scenario's": "structure",
    r"one epidemic and no more": "closed",
    r"population itself dies out": "changing-size",
    r"separate pockets": "two-infections",
    r"and then none. Such an outbreak is mostly chance": "subclass structure",
}


class Cell:
    def __init__(self, animal, record_property):
        self.animal, self.case, self._record = animal, animal.scenario(), record_property
        self.scenario, self.b = self.case, self.case.parameters["b"]
        self.infected = self.scenario.equations.infected

    def withheld(self, reason):
        self._record("withheld", reason)
        is_true = any(
            re.search(words, reason) and self.animal.has(traits)
            for words, traits in REASONS.items()
        )
        assert is_true, reason

    def unresolved(self, reason):
        """Withheld for a reason that the test has checked itself."""
        self._record("withheld", reason)

    def study(self, name, *arguments, case=None, **options):
        try:
            result = getattr(hivabm, name)(
                case or self.case, *arguments, seed=SEED, progress=False, **options
            )
        except hivabm.InputError as reason:
            self.withheld(str(reason))
            pytest.skip(f"withheld: {reason}")
        self._record("said", " ".join(result.findings[:4]))
        assert not re.search(r"\b(nan|None|inf)\b|unknown \(", str(result)), str(result)
        return result

    def prevalence(self, counts, group=None):
        members = [group in (None, each.group) for each in self.scenario.equations.compartments]
        return counts @ (self.infected & members) / (counts @ members)


@pytest.fixture(params=ZOO)
def cell(request, record_property):
    return Cell(ZOO[request.param], record_property)


def error_of(low, high):
    return (high - low) / (2 * Z95)


def assert_near(value, error, samples):
    """An estimate with this standard error, against the mean of plain runs."""
    samples = np.asarray(samples, float)
    allowed = Z * np.hypot(error, standard_error(samples)) + 1e-9
    assert abs(value - samples.mean()) <= allowed, (value, error, samples.mean(), allowed)


def assert_chance(chance, happened, runs=np.inf):
    """A chance from that many runs, against plain ones."""
    count = len(happened)
    if np.isinf(runs):
        p_value = stats.binomtest(
            int(happened.sum()), count, float(np.clip(chance, 1e-9, 1 - 1e-9))
        ).pvalue
    else:
        table = [
            [round(chance * runs), runs - round(chance * runs)],
            [happened.sum(), count - happened.sum()],
        ]
        p_value = stats.fisher_exact(table).pvalue
    assert p_value > 2 * stats.norm.sf(Z), (chance, happened.mean(), count)


def test_theory(cell):
    animal, result = cell.animal, cell.study("theory")
    reasons, start = result["reasons"], cell.scenario.start
    times = result.tables["ode"].year
    by_hand = plain.solved(animal, start, times, cell.b)
    np.testing.assert_allclose(result.tables["ode"][list(cell.case.initial)], by_hand, 1e-4, 1e-4)

    if animal.r0 is None:
        assert result["r0"] is None
        cell.withheld(reasons["r0"])
    else:
        assert result["periodic_r0" if animal.has("season") else "r0"] == pytest.approx(animal.r0)
        names = {name: sympy.Symbol(name) for name in cell.case.parameters}
        formula = sympy.sympify(result["r0_formula"], names).subs(dict(cell.case.parameters))
        assert float(formula) == pytest.approx(result["r0"])
    if animal.network_r0:
        # The values by hand leave out that nobody partners themselves, a term in 1/N.
        large = cell.case.change(scale=100)
        by_hand = {"network_r0": animal.network_r0, "network_threshold_r0": animal.threshold}
        for name, value in by_hand.items():
            assert result[name] == pytest.approx(getattr(hivabm, name)(cell.case))
            assert getattr(hivabm, name)(large) == pytest.approx(value, rel=2e-4)

    rest = np.array(list((result["disease_free"] or {}).values()))
    for infection in result["infections"] or ():
        is_its = np.isin(list(cell.case.initial), infection["compartments"])
        if animal.has("season"):
            cases = plain.solved(animal, rest + 1e-30 * is_its, [5, 10], cell.b) @ is_its
        else:
            cases = [plain.held(animal, rest + 1e-30 * is_its, t, cell.b) @ is_its for t in (3, 5)]
        growth = np.log(cases[1] / cases[0]) / (5 if animal.has("season") else 2)
        assert infection["growth_rate"] == pytest.approx(growth, rel=1e-3, abs=1e-4)

    if "endemic" in reasons:
        assert not result["endemic_states"]
        cell.withheld(reasons["endemic"])
    else:
        late = plain.held(animal, start, 200 if animal.has("changing-size") else 3000, cell.b)
        for name, settled in (result["endemic_prevalence"] or {None: 0}).items():
            assert settled == pytest.approx(cell.prevalence(late, name), abs=1e-4)
    if result["final_size"] and not animal.has("structure"):
        left = plain.held(animal, start, 3000, cell.b)[0]
        assert result["final_size"] == pytest.approx(1 - left / start.sum(), rel=1e-4)

    if result["extinction"] is None:
        cell.withheld(reasons["extinction"])
    for name, chance in (result["extinction"] or {}).items():
        declared = cell.case if animal.has("season") else held_at(cell.case).replaced(subclass=None)
        one = np.round(rest) + (np.array(list(cell.case.initial)) == name)
        enough = 30 + int(10 / (1 - chance)) if chance < 1 else 2000
        years = 60 if animal.has("season changing-size") else 2000
        batch = plain.in_a_large_population(declared, one, years, enough)
        assert_chance(chance, ~np.isnan(batch.extinct_at))


def test_the_cost_of_a_run_counts_each_change_of_rates(cell):
    changes = len(cell.case.steps) - 1
    assert changes / 3 <= expected_size(cell.case).steps <= 3 * changes


def test_bifurcation(cell):
    animal, result = cell.animal, cell.study("bifurcation")
    branches = result.tables["branches"]
    if animal.has("season"):
        assert result["threshold"] == pytest.approx(1) and not branches.branch.any()
        cell.withheld(result.findings[0])
        return

    def b_at(r0):
        return cell.b * cell.case.change(r0=r0).transmission

    def growth(counts, b):
        """The top eigenvalue for shares, by differences."""
        step, base = 1e-7 * counts.sum(), plain.change_in_shares(animal, counts, b)
        if not animal.has("changing-size"):
            base = np.array(animal.slope(0, b, *counts)) / counts.sum()
            at = lambda x: np.array(animal.slope(0, b, *x)) / counts.sum()  # noqa: E731
        else:
            at = lambda x: plain.change_in_shares(animal, x, b)  # noqa: E731
        slopes = [(at(counts + step * unit) - base) / 1e-7 for unit in np.eye(len(counts))]
        return np.abs(base).max(), np.linalg.eigvals(slopes).real.max()

    for _, row in branches[branches.event.isna()][::7].iterrows():
        drift, top = growth(row.filter(regex="^people:").to_numpy(float), b_at(row.value))
        assert drift < 1e-7
        assert abs(top) < 1e-4 or row.stable == (top < 0), (row, top)
        assert row.stable or top > -1e-4
    free = branches.query("branch == 0").iloc[0].filter(regex="^people:").to_numpy(float)
    for side in (0.95, 1.05):
        b, few = b_at(side * result["threshold"]), free + 1e-12 * cell.infected
        early, late = (cell.prevalence(plain.held(animal, few, t, b)) for t in (8, 12))
        assert (late > early) == (side > 1)
    assert result["direction"] == (None if animal.has("closed") else "forward")


def test_compare(cell):
    result = cell.study("compare")
    times = result.tables["ode"].year.to_numpy()
    by_hand = plain.solved(cell.animal, cell.scenario.start, times, cell.b)
    counts = plain.runs(cell.case, times, most=5000)["counts"]
    least, most = 0, 0
    for name, group in result["groups"].items():
        ode, prevalence = cell.prevalence(by_hand, name), cell.prevalence(counts, name)
        assert group["ode"] == pytest.approx(ode[-1], abs=1e-5)
        last = prevalence[:, -1][np.isfinite(prevalence[:, -1])]
        # Where few runs still have a case, one sample alone may miss the spread.
        spread = max(last.std(), group["se"] * np.sqrt(result["runs"]))
        error = spread * np.sqrt(1 / result["runs"] + 1 / len(last))
        assert abs(group["mean"] - last.mean()) <= Z * error + 1e-9
        gaps = np.abs(np.nanmean(prevalence, axis=0) - ode) / ode.max()
        errors = Z * np.nanstd(prevalence, axis=0) / np.sqrt(len(prevalence)) / ode.max()
        least, most = max(least, (gaps - errors).max()), max(most, (gaps + errors).max())
    allowed = {"agrees": (0, 0.05), "differs": (0.05, np.inf), "borderline": (0.02, 0.1)}
    if result["outcome"] == "undecided":
        assert re.search(r"--runs \d+", " ".join(result.findings))
        cell.unresolved(result["verdict"])
    else:
        assert least <= allowed[result["outcome"]][1] and most >= allowed[result["outcome"]][0]


def test_extinction(cell):
    animal, result = cell.animal, cell.study("extinction")
    batch = plain.runs(cell.case, stop=None if cell.scenario.cases_can_return else Stop())
    ended = ~np.isnan(batch.extinct_at)
    assert_chance(result["probability"], ended, result["runs"])
    if result["theory"] is not None and not animal.has("subclass"):
        if result["theory_method"] == "master equation":
            assert_chance(result["theory"], ended)
        elif not result["branching_doubt"]:
            assert_chance(result["theory"], ~np.isnan(result.tables["runs"].extinct_at))
    if animal.has("below"):
        assert "major_outbreak" not in result.summary
    if reason := result["reasons"].get("minor_outbreak"):
        cell.unresolved(reason)
    if minor := result["minor_outbreak"]:
        # A minor outbreak is one that does not grow with the population.
        first = cell.scenario.start @ cell.infected
        if not animal.has("dated below"):
            batch = plain.in_a_large_population(
                cell.case, cell.scenario.start, cell.case.years, 300
            )
        sizes = (first + batch.all_infections()[:, -1])[~np.isnan(batch.extinct_at)]
        if not animal.has("below"):
            people = batch["counts"][0, -1].sum()
            sizes = sizes[sizes < people * (0.3 if animal.has("dated") else 0.05)]
        # Sizes have a long tail, which a few plain runs may miss.
        stated = error_of(minor["cases"]["low"], minor["cases"]["high"])
        error = max(stated, sizes.std() / np.sqrt(minor["runs"]))
        assert_near(minor["cases"]["mean"], error, sizes)


def test_persistence(cell):
    result = cell.study("persistence")
    if result["mean_years"] is None:
        if re.search("too few|interval|carry|drift|not settled", result["reason"]):
            cell.unresolved(result["reason"])
        else:
            cell.withheld(result["reason"])
        return
    # Once the start is forgotten, runs die out at one over the mean time.
    last = held_at(cell.case, cell.scenario.epochs[-1].begins)
    mean = result["mean_years"]
    burn_in = min(10 * mean, 60)
    years = burn_in + min(3 * mean, 300)
    settled = hivabm.solve(last.change(years=3000), 2).iloc[-1][list(last.initial)].round()
    start = settled if settled[list(last.model.infected)].any() else last.initial
    batch = plain.runs(last.change(years=years, init=dict(start)), stop=Stop())
    ends = np.nan_to_num(batch.extinct_at - last.start_year, nan=years)
    at_risk, endings = (ends - burn_in).clip(0).sum(), ((ends > burn_in) & (ends < years)).sum()
    wide = (result["mean_years_high"] / result["mean_years_low"]) ** (Z / Z95 / 2)
    tail = stats.norm.sf(Z)
    assert stats.poisson.cdf(endings, at_risk / mean / wide) > tail, (mean, at_risk, endings)
    assert stats.poisson.sf(endings - 1, at_risk / mean * wide) > tail, (mean, at_risk, endings)


def test_converge(cell):
    result = cell.study("converge")
    if not cell.animal.has("structure"):
        row = result["errors"][0]
        case, times = cell.case.change(scale=row["scale"]), np.linspace(0, cell.case.years, 101)
        ode = cell.prevalence(plain.solved(cell.animal, case.start / row["scale"], times, cell.b))
        squares = np.nanmean(
            (cell.prevalence(plain.runs(case, times, most=1000)["counts"]) - ode) ** 2, axis=1
        )
        stated = (row["rms_error_high"] ** 2 - row["rms_error"] ** 2) / Z95
        error = max(stated, squares.std() / np.sqrt(result["runs"]))  # each varies with rare runs
        assert_near(row["rms_error"] ** 2, error, squares)
    if cell.animal.has("subclass"):
        assert result["floor"]
    elif "few_first_cases" in codes(result):
        assert result["scales"][0] * cell.scenario.start @ cell.infected < 50
    elif not result["floor"]:
        assert abs(result["slope"] + 0.5) < Z * error_of(*result["slope_ci"]), result.findings


def test_threshold(cell):
    result = cell.study("threshold")
    error = error_of(result["ci_low"], result["ci_high"])
    if np.isnan(cell.animal.threshold):
        assert result["threshold_r0"] > 1 - Z * error
    else:
        assert abs(result["threshold_r0"] - cell.animal.threshold) < Z * error


@functools.cache
def infections(case, first):
    times = [first, case.end]
    totals = plain.runs(case, times).all_infections()
    return totals[:, 1] - totals[:, 0] * (first > 0)


def is_rare(cell, result, first):
    """Whether it is withheld, as epidemics are rare. Then they must be."""
    if reason := result["reason"]:
        cell.unresolved(reason)
        counts = infections(cell.case, first)
        share = (counts > counts.max() / 10).mean()
        assert stats.binom.cdf(4, result["runs"], share) > stats.norm.sf(Z), (share, reason)
    return bool(reason)


def test_impact(cell):
    year = round(cell.case.years / 3)
    programme = {"name": "halving", "year": year, "set": {"b": cell.b / 2}}
    changed = cell.case.change(
        interventions=[*cell.animal.changes.get("interventions", ()), programme]
    )
    result = cell.study("impact", case=changed, against=cell.case)
    assert result["from_year"] == year
    if not is_rare(cell, result, year):
        before, after = infections(cell.case, year), infections(changed, year)
        error = error_of(result["infections_averted_low"], result["infections_averted_high"])
        assert_near(
            result["infections_averted"] + after.mean(),
            np.hypot(error, standard_error(after)),
            before,
        )


def test_attribute(cell):
    result = cell.study("attribute")
    if not is_rare(cell, result, 0):
        share = result["by_layer"]["all"]
        whole, left = infections(cell.case, 0), infections(cell.case.change(set={"b": 0}), 0)
        error = np.hypot(
            error_of(share["low"], share["high"]),
            (1 - share["mean"]) * standard_error(whole) / whole.mean(),
        )
        assert_near(1 - share["mean"], error, left / whole.mean())


def test_sweep(cell):
    animal = cell.animal
    result = cell.study("sweep", {"b": (0.4 * cell.b, 1.2 * cell.b, 3)})
    for point in result["points"]:
        if animal.has("subclass"):
            case = cell.case.change(set={"b": point["b"]})
            last = cell.prevalence(plain.runs(case, seconds=1)["counts"][:, -1])
            assert_near(point["prevalence"], last.std() / np.sqrt(32), last)
            continue
        last = plain.solved(animal, cell.scenario.start, [cell.case.years], point["b"])[0]
        key = "mean_field_prevalence" if animal.has("structure") else "prevalence"
        assert point[key] == pytest.approx(cell.prevalence(last), abs=1e-5)
        if animal.r0 and not animal.has("births"):
            assert point["r0"] == pytest.approx(animal.r0 * point["b"] / cell.b)


def test_fit(cell):
    years = np.linspace(0, cell.case.years, 9)[1:5]
    prevalence = cell.prevalence(plain.runs(cell.case, years, seconds=0)["counts"])
    rng = np.random.default_rng(SEED)
    found = rng.binomial(500, prevalence)
    positive = found[found.any(axis=1)][0]  # nobody fits surveys that found no case
    data = pd.DataFrame({"year": years, "positive": positive, "tested": 500})
    vary = {"b": (0.5 * cell.b, 1.5 * cell.b)}
    result = cell.study("fit", data, vary, all_rows=cell.case.model.groups[0])
    if not result["converged"]:
        assert result["parameters"]["b"]["median"] is None
        cell.unresolved(result.findings[0])
        return
    draws = result.tables["draws"].b
    assert abs(draws.mean() - cell.b) < Z * draws.std(), result.findings[:3]
