"""`relative_rate` and `set_parameter`, against truths that are worked out here."""

import copy
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hivabm
from tests.helpers import assert_mean, assert_not_mean, birth_death


def finished(kind, scenario, runs):
    for seed in range(runs):
        model = kind(scenario, rng=seed)
        model.run_model()
        yield model


def holds_only_for(samples, right, wrong):
    assert_mean(np.array(samples), right)
    assert_not_mean(np.array(samples), wrong)


def epidemic(years):
    model = hivabm.Model("sir", years=years)
    beta = model.parameter("beta", 1.6, "1/year", "transmission")
    S, I, R = model.group("all", "S", {"I": "ill", "R": "past"})  # noqa: E741
    model.layer("everyone", [S, I, R])
    model.contact(S, I, into=I, hazard=beta / 2000, layer="everyone")
    model.move(I, R, model.parameter("gamma", 1, "1/year", "recovery"), "recovery")
    model.start({S: 1800, I: 200})
    return hivabm.scenario(model)


class TwoClasses(hivabm.HIVModel):
    max_relative_rate = {"infection": 2}

    def relative_rate(self, event):
        return (0.2, 1.8)[event.person.number % 2] if event.name == "infection" else 1


@pytest.mark.slow
def test_two_classes_of_susceptibility_follow_their_own_ode():
    def left(risks):
        def slope(_, y):
            new = 1.6 * np.array(risks) * y[:2] * y[2] / 2000
            return [*-new, new.sum() - y[2]]

        return solve_ivp(slope, (0, 2), [900, 900, 200], rtol=1e-9).y[:2, -1].sum()

    found = [model.counts["S"] for model in finished(TwoClasses, epidemic(2), 60)]
    holds_only_for(found, left([0.2, 1.8]), left([0.22, 1.98]))


@pytest.mark.slow
def test_infectiousness_by_time_since_infection_follows_the_renewal_equation():
    class Acute(hivabm.HIVModel):
        max_relative_rate = {"infection": 2.5}

        def relative_rate(self, event):
            if event.name != "infection":
                return 1
            return 2.5 * math.exp(-2 * (event.year - event.other.infected_at))

    def left(factor, step=2e-4):
        """force(t) = sum over earlier cases of beta r(age) exp(-gamma age) / N"""
        ages = np.arange(0, 1, step)
        kernel = factor * 1.6 / 2000 * 2.5 * np.exp(-3 * ages)
        cases, susceptible = np.zeros(len(ages)), 1800.0
        for now in range(len(ages)):
            force = 200 * kernel[now] + cases[:now] @ kernel[now:0:-1]
            cases[now] = susceptible * force * step
            susceptible -= cases[now]
        return susceptible

    found = [model.counts["S"] for model in finished(Acute, epidemic(1), 80)]
    holds_only_for(found, left(1), left(1.07))


def test_an_event_that_is_turned_down_leaves_no_trace():
    class Halved(hivabm.HIVModel):
        heard = 0

        def relative_rate(self, event):
            return 0.5

        def on_event(self, event):
            self.heard += 1

    found = hivabm.simulate(epidemic(3), model_class=Halved, seed=1)
    last = found.series.iloc[-1]
    infections = 1800 - last["S"]
    assert infections == len(found.history.infections()) == last.filter(like="infections:").sum()
    assert found.events == found.model.heard == infections + last["R"] > 300


def test_a_rate_of_one_gives_the_very_same_run():
    class Same(hivabm.HIVModel):
        def relative_rate(self, event):
            return 1

    case = hivabm.scenario("bridge-network", scale=0.05, years=3)
    plain, same = (hivabm.simulate(case, model_class=k, seed=1) for k in (hivabm.HIVModel, Same))
    assert plain.series.equals(same.series)
    assert plain.history.partnerships().equals(same.history.partnerships())


def test_arrivals_can_be_scaled_and_the_maximum_changed_in_mid_run():
    class Seasons(hivabm.HIVModel):
        def step(self):
            self.max_relative_rate = dict.fromkeys(arrivals, self.year + 1)
            super().step()

        def relative_rate(self, event):
            assert event.person is None
            return event.year

    case = birth_death(immigration=100, years=3)
    arrivals = [f.name for f in hivabm.scenario(case).equations.flows if f.source < 0]
    holds_only_for([m.events for m in finished(Seasons, case, 40)], 450, 480)


def couples(turnover=0.0, **network):
    model = hivabm.Model("couples", years=2)
    S_m, I_m = model.group("men", "S_m", {"I_m": "ill"})
    S_f, I_f = model.group("women", "S_f", {"I_f": "ill"})
    model.layer("home", [S_m, I_m], [S_f, I_f])
    rate = model.parameter("beta", 0.3, "1/year", "transmission")
    model.contact(S_f, I_m, into=I_f, hazard=rate / 300, layer="home")
    leaving = model.parameter("mu", turnover, "1/year", "leaving")
    model.departure([S_f, I_f], leaving, "leaving", replaced_by=S_f)
    model.start({I_m: 300, S_f: 300})
    return hivabm.scenario(model, network={"home": {"partners": 1, "duration": math.inf} | network})


def test_one_couples_own_risk():
    class Condoms(hivabm.HIVModel):
        max_relative_rate = {"infection": 3}

        def relative_rate(self, event):
            if event.name != "infection":
                return 1
            assert self.network.has_edge(event.person, event.other)
            return (0, 1, 3)[event.other.number % 3]

    def infected(rate):
        return 100 * (2 - math.exp(-2 * rate) - math.exp(-6 * rate))

    found = [model.counts["I_f"] for model in finished(Condoms, couples(max_partners=1), 60)]
    holds_only_for(found, infected(0.3), infected(0.33))


class Choosy(hivabm.HIVModel):
    max_relative_rate = {"partnership formed": 4, "partnership ended": 2}

    def __init__(self, scenario, rng=None):
        super().__init__(scenario, rng=rng)
        self.rates = [3, 1]  # set too late for any question asked while the model is made

    def relative_rate(self, event):
        if event.name == "partnership formed":
            return self.rates[(event.person.number + event.other.number) % 2]
        return 2 if event.name == "partnership ended" else 1


@pytest.mark.slow
def test_partners_are_chosen_by_their_relative_rate_from_the_start():
    first, later, lengths = [], [], []
    for model in finished(Choosy, couples(duration=1), 25):
        table = model.history().partnerships()
        alike = (table["first"] + table["second"]) % 2 == 0
        assert (table.formed_at == 0).sum() == 300 and not (table.ended_at == 0).any()
        first.append(alike[table.formed_at == 0].mean())
        later.append(alike[table.formed_at > 0].mean())
        lengths.append((table.ended_at.fillna(2) - table.formed_at).sum() / table.ended_at.count())
    holds_only_for(first, 0.75, 0.71)
    holds_only_for(later, 0.75, 0.73)
    holds_only_for(lengths, 0.5, 0.53)


def test_nobody_has_a_partner_whose_rate_is_0_not_even_a_newcomer():
    model = Choosy(couples(turnover=1, duration=1, partners=0.8, max_partners=1), rng=1)
    model.rates = [1, 0]
    model.advance_to(1)
    twin = copy.deepcopy(model)
    for each in (model, twin):
        each.advance_to(2)
    table = model.history().partnerships()
    assert table.equals(twin.history().partnerships())
    assert ((table["first"] + table["second"]) % 2 == 0).all()
    assert (table["second"] >= 600).sum() > 300


@pytest.mark.parametrize(
    ("rate", "most", "words"),
    [
        (lambda *_: 1.5, {}, r"gave 1.5 for .* from 0 to 1\. Raise its maximum"),
        (lambda *_: -1, {}, "gave -1"),
        (lambda *_: math.nan, {}, "Return a number"),
        (lambda *_: None, {}, "Return a number"),
        (lambda *_: 1, {"infektion": 2}, "infection"),
        (lambda *_: 1, {"infection": -2}, "max_relative_rate"),
        (lambda *_: 1, 2, "max_relative_rate"),
        (lambda *_: 1, {"recovery": 2}, "stage duration"),
        (lambda _, event: 0.5 if event.name == "recovery" else 1, {}, "stage duration"),
        (lambda _, event: event.person.remove(), {}, "must not remove"),
        (lambda model, _: model.set_parameter("beta", 1), {}, "must not set"),
    ],
)
def test_a_rate_that_cannot_be_followed_is_refused(rate, most, words):
    kind = type("Own", (hivabm.HIVModel,), {"relative_rate": rate, "max_relative_rate": most})
    case = epidemic(1).change(durations={"recovery": {"distribution": "gamma", "shape": 2}})
    with pytest.raises(hivabm.InputError, match=words):
        kind(case, rng=1).run_model()


def test_setting_a_parameter_is_the_same_as_an_intervention():
    class Late(hivabm.HIVModel):
        def step(self):
            super().step()
            if self.year == 1:
                self.set_parameter("gamma", 3)

    timed = epidemic(4).change(durations={"recovery": {"distribution": "gamma", "shape": 2}})
    planned = [{"year": 0.5, "add": {"I": 20}}, {"year": 2, "set": {"gamma": 0.5}}]
    by_hand = hivabm.simulate(timed.change(interventions=planned), model_class=Late, seed=1)
    declared = timed.change(interventions=[*planned, {"year": 1, "set": {"gamma": 3}}])
    assert by_hand.series.equals(hivabm.simulate(declared, engine="mesa", seed=1).series)
    assert by_hand.model.parameter("gamma") == 0.5
    together = Late(timed.change(interventions=[{"year": 1, "add": {"I": 20}}]), rng=1)
    together.run_model()
    assert len(together.agents) == 2020


def test_a_rule_set_off_by_an_event_acts_at_once_and_other_trends_go_on():
    class Trigger(hivabm.HIVModel):
        began = None

        def on_event(self, event):
            if self.began is None and self.counts["S"] == 1750:
                self.began = self.year
                self.set_parameter("beta", 0)

    case = epidemic(2).change(trends={"beta": {0: 1, 2: 3}, "gamma": {0: 0, 2: 1}})
    surprises = []
    for model in finished(Trigger, case, 40):
        assert (model.counts["S"], model.parameter("beta")) == (1750, 0)
        starts = model.history().people().infected_at.dropna()
        surprises.append(model.counts["I"] - np.exp(-(4 - starts**2) / 4).sum())
    holds_only_for(surprises, 0, 250 * (math.exp(-1.1) - math.exp(-1)))


@pytest.mark.parametrize(("name", "value"), [("betta", 1), ("beta", -1), ("beta", "high")])
def test_a_bad_setting_changes_nothing(name, value):
    model = hivabm.HIVModel(epidemic(1), rng=1)
    with pytest.raises(hivabm.InputError, match="beta"):
        model.set_parameter(name, value)
    assert model.parameter("beta") == 1.6
