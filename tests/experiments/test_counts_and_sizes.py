"""Fits to sizes and yearly counts, against exact posteriors; the samplers' checks; and costing."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import hivabm
from experiments.studies.fit.importance import pareto_k
from experiments.studies.fit.sampler import Sampler
from tests.helpers import Z, assert_mean, assert_not_mean, birth_death, sis, slow


def arriving(rate=20.0):
    """Nobody is there at first, and arrivals are a Poisson process."""
    model = hivabm.Model("arrivals", years=4)
    well, _ = model.group("people", "S", {"I": "ill"})
    model.arrival(well, model.parameter("rate", rate, "people/year"), "diagnosis")
    return hivabm.scenario(model)


def assert_posterior(found, name, grid, density, wrong_by=1.06):
    weights = density / density.sum()
    mean = weights @ grid
    sd = math.sqrt(weights @ (grid - mean) ** 2)
    draws = found.tables["draws"][name]
    error = sd * math.sqrt(1 / found["effective_size"] + 1 / len(draws))
    assert abs(draws.mean() - mean) < Z * error < abs(draws.mean() - wrong_by * mean)
    assert abs(draws.std() - sd) < Z * error


RATES = np.linspace(5, 60, 1101)


@pytest.mark.parametrize("likelihood", ["ode", "stochastic"])
def test_a_fit_to_sizes_has_the_exact_posterior(likelihood):
    data = pd.DataFrame({"year": [2], "group": "people", "measure": "people", "value": 50, "se": 4})
    found = hivabm.fit(arriving(), data, {"rate": (5, 60)}, likelihood=likelihood, seed=1, runs=2)
    sizes = np.arange(1, 250) if likelihood == "stochastic" else 2 * RATES
    density = stats.norm.pdf(np.log(50), np.log(sizes), 4 / 50)
    if likelihood == "stochastic":
        density = stats.poisson.pmf(sizes, 2 * RATES[:, None]) @ density
    assert_posterior(found, "rate", RATES, density)


@pytest.mark.parametrize("likelihood", ["ode", "stochastic"])
@pytest.mark.parametrize("dispersion", [None, slow(15)])
def test_a_fit_to_yearly_counts_has_the_exact_posterior(likelihood, dispersion):
    counts = {0: 17, 1: 11, 2.5: 14}
    data = pd.DataFrame({"year": counts.keys(), "group": "all", "count": counts.values()})
    vary = {"reported_share": (0.4999, 0.5001), "rate": (5, 60)}
    vary |= {"dispersion": (14.99, 15.01)} if dispersion else {}
    data = data.assign(measure="events:diagnosis")
    found = hivabm.fit(arriving(), data, vary, likelihood=likelihood, seed=1, runs=2)

    def reported(count, events):
        if dispersion:
            return stats.nbinom.pmf(count, dispersion, dispersion / (dispersion + events / 2))
        return stats.poisson.pmf(count, events / 2)

    events = np.arange(200)
    each = [
        reported(count, RATES)
        if likelihood == "ode"
        else stats.poisson.pmf(events, RATES[:, None]) @ reported(count, events)
        for count in counts.values()
    ]
    assert_posterior(found, "rate", RATES, np.prod(each, axis=0), 1.1)
    assert found.tables["surveys"].fitted.tolist() == pytest.approx([14.3] * 3, rel=0.15)
    assert "3 surveys of people were read" in found.text()


@pytest.mark.parametrize("network", [None, slow({"all": {"partners": 3, "duration": 0.5}})])
def test_counted_infections_follow_the_ode_and_give_a_posterior_to_use(network, tmp_path):
    truth = sis(people=20_000, cases=2000, years=4).change(network=network)
    truth = truth.change(
        interventions=[{"year": 1.5, "move": {"from": "I", "to": "S", "share": 0.3}}]
    )
    so_far = (hivabm.network_ode if network else hivabm.solve)(truth, [0, 1, 2, 3])[
        "infections:total"
    ]
    data = pd.DataFrame({"year": [0, 1, 2], "group": "all", "measure": "infections"})
    data["value"] = np.round(0.4 * np.diff(so_far))
    vary = {"beta": (1, 4), "reported_share": (0, 1)}
    found = hivabm.fit(truth, data, vary, likelihood="ode", seed=1, runs=2, out=tmp_path)
    for name, value in {"beta": 2, "reported_share": 0.4}.items():
        own = found["parameters"][name]
        assert own["identified"] and own["low"] < value < own["high"]
    assert hivabm.impact(truth, posterior=tmp_path, runs=4, seed=1)["runs"] == 4


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_paretos_k_is_that_of_the_weights_tail(shape):
    rng = np.random.default_rng(1)
    estimates = [
        pareto_k(stats.genpareto.rvs(shape, size=20_000, random_state=rng)) for _ in range(40)
    ]
    assert_mean(estimates, (424 * shape + 5) / 434)  # with its weak prior at 0.5
    assert_not_mean(estimates, shape + 0.08)


@pytest.mark.parametrize(("mass", "is_a_mode"), [(1e-7, False), (0.3, True)])
def test_a_stray_walker_joins_the_rest_unless_it_has_found_a_mode(mass, is_a_mode):
    def likelihood(quantiles):
        at = logit(quantiles)
        near, far = (stats.norm.logpdf(at, centre, 0.02).sum(axis=1) for centre in (-1, 1))
        return np.logaddexp(near, far + np.log(mass))

    executor = SimpleNamespace(
        work=lambda tasks, *_: [task(lambda _: None) for task in tasks.values()]
    )
    study = SimpleNamespace(scenario=sis(), plan=SimpleNamespace(seed=1), executor=executor)

    class OneAstray(Sampler):
        def _go_on(self, number, before, show):
            if number:
                return super()._go_on(number, before, show)
            places = np.random.default_rng(1).normal(-1, 0.02, (2, 1, 16, 2))
            places[0, 0, 0] = 1
            return list(places)

    chains = OneAstray(study, "chain", likelihood, 2).sample(1000, 1500, lambda _: None)
    assert chains.converged != is_a_mode and bool(chains.strays) == is_a_mode
    assert (chains.sample > expit(0)).any() == is_a_mode


@pytest.mark.parametrize("engine", ["counts", "mesa", slow("leaps"), "arrays"])
def test_years_lived_are_discounted(engine):
    def lived(rate):
        return 500 * -math.expm1(-(rate + 0.05) * 20) / (rate + 0.05)

    given = birth_death(death=0.2, start=500, years=20)
    given = given.change(interventions=[{"year": 0, "set": {"death": 0.1}}])
    found = hivabm.impact(given, discount=0.05, runs=40, seed=1, engine=engine, points=2)
    gained, row = found["person_years_gained"], found.tables["person_years"].iloc[0]
    assert (gained["ode"], row.ode_years) == pytest.approx(
        (lived(0.1) - lived(0.2), lived(0.1)), rel=5e-4
    )
    error = (row.years_high - row.years_low) / 4
    assert abs(row.years - lived(0.1)) < Z * error < abs(row.years - lived(0.11))
    assert row.added == pytest.approx(gained["mean"]) and "discounted to year 0" in found.text()


@pytest.mark.parametrize("engine", ["counts", "mesa", slow("leaps"), "arrays"])
def test_years_in_each_compartment_add_up_to_the_person_years(engine):
    last = hivabm.simulate(sis(), engine=engine, seed=1).series.iloc[-1]
    assert last["years_in:S"] == pytest.approx(last["uninfected_years:people"])
    assert 0 < last["years_in:I"] == pytest.approx(500 - last["years_in:S"])
