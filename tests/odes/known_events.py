"""Random models whose events are known, and the many ways in which a paper might print one."""

import random
import re
from dataclasses import dataclass, field, replace

import numpy as np
import sympy
from sympy import Symbol

import hivabm

PEOPLE = 2000


@dataclass
class Known:
    """Rates are for each person; for a contact, for each pair; and for an arrival, in all."""

    healthy: list = field(default_factory=list)
    infected: list = field(default_factory=list)
    values: dict = field(default_factory=dict)
    totals: dict = field(default_factory=dict)  # symbol: its states
    moves: list = field(default_factory=list)  # source, target, rate; None is the outside
    contacts: list = field(default_factory=list)  # source, target, infector, hazard
    start: dict = field(default_factory=dict)
    shares: list = field(default_factory=list)
    births: str = ""

    @property
    def sums(self):
        return {total: sympy.Add(*parts) for total, parts in self.totals.items()}

    def declared(self):
        model = hivabm.Model("known", years=15)
        for name, value in self.values.items():
            model.parameter(name.name, value, "")
        model.group(
            "everyone", *({s.name: s.name for s in k} for k in (self.healthy, self.infected))
        )
        model.layer("all", self.healthy + self.infected)
        for source, target, rate in self.moves:
            rate = rate.xreplace(self.sums)
            if source and target:
                model.move(source, target, rate, "move")
            elif source:
                model.departure(source, rate, "exit")
            else:
                model.arrival(target, rate)
        for source, target, by, hazard in self.contacts:
            model.contact(source, by, into=target, hazard=hazard.xreplace(self.sums), layer="all")
        model.start(self.start)
        return model

    def terms(self):
        terms = {state: [] for state in self.healthy + self.infected}
        flows = [(a, b, rate * (a or 1)) for a, b, rate in self.moves]
        for source, target, rate in flows + [(a, b, h * a * by) for a, b, by, h in self.contacts]:
            for state, sign in ((source, -1), (target, 1)):
                if state:
                    terms[state].append(sign * rate)
        return terms


def random_model(seed):
    rng, known = random.Random(seed), Known()

    def value(stem, low, high):
        symbol = Symbol(f"{stem}{sum(s.name.startswith(stem) for s in known.values) or ''}")
        known.values[symbol] = round(rng.uniform(low, high), 3)
        return symbol

    def split(targets):
        if len(targets) == 1:
            return [(targets[0], 1)]
        known.shares.append(share := value("p", 0.1, 0.9))
        return list(zip(targets, (share, 1 - share), strict=True))

    kind = rng.choice(["one", "one", "one", "sexes", "patches"])
    labels = [""] if kind == "one" else ["a", "b"]
    known.births = births = rng.choice(["none", "constant", "balanced", "growing"])
    incidence = rng.choice(["mass", "standard", "standard", "saturating", "contact rate"])
    incidence = "standard" if births == "growing" else incidence
    stages = rng.choice(["I", "IA", "EI", "EIA", "EIAT", "IAT"])
    has_recovered, has_protected = rng.random() < 0.6, rng.random() < 0.3
    mu = value("mu", 0.02, 0.06) if births != "none" else None
    birth_rate = value("b", 0.065, 0.09) if births == "growing" else mu
    is_vertical = births in ("balanced", "growing") and kind == "one" and rng.random() < 0.4
    groups = {}
    for label in labels:
        names = ["S", *"V" * has_protected, *"R" * has_recovered, *stages]
        groups[label] = x = {name: Symbol(name + "_" * bool(label) + label) for name in names}
        known.totals[total := Symbol("N" + "_" * bool(label) + label)] = list(x.values())
        known.healthy += [x[name] for name in names if name not in stages]
        known.infected += [x[name] for name in stages]
        known.start |= {x["S"]: PEOPLE - 20, x[stages[0]]: 20}
        if mu:
            known.moves += [(state, None, mu) for state in x.values()]
            born = value("Lambda", 60, 90) if births == "constant" else birth_rate * total
            if is_vertical:
                passed = value("v", 0.1, 0.5) * birth_rate * x["I"]
                known.moves.append((None, x[stages[0]], passed))
                born -= passed
            known.moves.append((None, x["S"], born))
        for place, stage in enumerate(stages):
            later = [x[name] for name in stages[place + 1 : place + 1 + rng.choice([1, 2])]]
            pace = value("k", 0.3, 1.5)
            for target, share in split(later or [x.get("R", rng.choice([x["S"], None]))]):
                known.moves.append((x[stage], target, share * pace))
            if stage != "E" and rng.random() < 0.25:
                known.moves.append((x[stage], None, value("d", 0.05, 0.2)))
        if "T" in x and rng.random() < 0.5:
            known.moves.append((x["T"], x["A"], value("f", 0.1, 0.4)))
        if has_recovered and rng.random() < 0.6:
            known.moves.append((x["R"], x["S"], value("w", 0.1, 0.5)))
        if has_protected:
            known.moves.append((x["S"], x["V"], value("u", 0.05, 0.2)))
            known.moves.append((x["V"], x["S"], value("w", 0.2, 0.5)))
    for label, x in groups.items():
        other = {"a": "b", "b": "a"}[label] if kind == "sexes" else label
        total, y = Symbol("N" + "_" * bool(other) + other), groups[other]
        beta = value("beta", 2, 4)
        if incidence == "mass":
            known.values[beta] = round(known.values[beta] / PEOPLE, 6)
        elif incidence == "saturating":
            beta /= value("K", 1500, 2500) + y["I"]
        else:
            everyone = sympy.Add(*known.totals)
            is_plain = incidence == "standard"
            beta *= (1 if is_plain else everyone / (value("K", 100, 500) + everyone)) / total
        beta *= 1 - value("eps", 0.1, 0.3) if rng.random() < 0.3 else 1
        weights = {y["I"]: 1} | {
            y[s]: value("eta", 0.2, 0.9) for s in "AT" if s in y and rng.random() < 0.6
        }
        risks = {x["S"]: 1} | ({x["V"]: value("sigma", 0.1, 0.5)} if has_protected else {})
        entries = split([x[s] for s in stages[: rng.choice([1, 1, 2])]])
        known.contacts += [
            (source, target, by, beta * weight * risk * share)
            for by, weight in weights.items()
            for source, risk in risks.items()
            for target, share in entries
        ]
    if kind == "patches":
        moving = value("m", 0.1, 1)
        for first, second in zip(groups["a"].values(), groups["b"].values(), strict=True):
            known.moves += [(first, second, moving), (second, first, moving)]
    return known


@dataclass
class Printed:
    terms: dict  # by state
    definitions: dict
    values: dict
    start: dict
    keys: dict = field(default_factory=dict)

    def each(self, change):
        return replace(self, terms={s: change(s, terms) for s, terms in self.terms.items()})

    def whole(self, change):
        return self.each(lambda state, terms: [change(sympy.Add(*terms))])

    def substituted(self, values):
        return self.each(lambda _, terms: [term.xreplace(values) for term in terms])


# How the parameters are named.
def two_shares(printed, known, rng):
    for share in known.shares:
        printed.values[other := Symbol(f"q{share}")] = round(1 - printed.values[share], 3)
        printed = printed.substituted({1 - share: other})
    return printed


def _exits(printed, state):
    return [
        t
        for t in printed.terms[state]
        if (t / state).free_symbols <= printed.values.keys()
        and (t / state).subs(printed.values) < 0
    ]


def lumped_exits(printed, known, rng):
    for state in rng.sample(known.infected, rng.randint(1, len(known.infected))):
        exits, lump = _exits(printed, state), Symbol(f"out{state.name.replace('_', '')}")
        total = float(-sum(term / state for term in exits).subs(printed.values))
        printed.terms[state] = [t for t in printed.terms[state] if t not in exits] + [-lump * state]
        printed.values[lump] = round(total, 9)
    return printed


def differences(printed, known, rng):
    rate = rng.choice([symbol for symbol in known.values if symbol.name.startswith("k")])
    printed.values |= {Symbol("high"): printed.values[rate] + 0.25, Symbol("less"): 0.25}
    return printed.substituted({rate: Symbol("high") - Symbol("less")})


def durations(printed, known, rng):
    for rate in [symbol for symbol in known.values if symbol.name[0] in "kw"]:
        printed.values[length := Symbol(f"D{rate}")] = 1 / printed.values[rate]
        printed = printed.substituted({rate: 1 / length})
    return printed


def numbers(printed, known, rng):
    return printed.substituted({s: sympy.Rational(str(v)) for s, v in printed.values.items()})


# Who has an equation.
def total_as_state(printed, known, rng):
    for total, parts in known.totals.items() if len(known.totals) == 1 else ():
        gone = rng.choice([state for state in parts if state in known.healthy])
        slope = sympy.expand(sum(sum(printed.terms[state]) for state in parts))
        printed.terms = {total: [slope], **printed.terms}
        printed.start[total] = sum(printed.start.values())
        del printed.terms[gone], printed.definitions[total]
        printed.start.pop(gone, None)
        printed = printed.substituted({gone: total - sum(parts) + gone})
        printed.terms[total] = [sympy.expand(printed.terms[total][0])]
    return printed


def keeps_its_size(known):
    slopes = known.terms()
    changes = (sum(sum(slopes[state]) for state in parts) for parts in known.totals.values())
    return all(sympy.expand(change.xreplace(known.sums)) == 0 for change in changes)


def eliminated(printed, known, rng, *, in_shares=False):
    for total, parts in known.totals.items() if keeps_its_size(known) else ():
        gone, whole = (
            rng.choice([s for s in parts if s in known.healthy]),
            1 if in_shares else total,
        )
        del printed.terms[gone], printed.definitions[total]
        printed.start.pop(gone, None)
        if in_shares:
            printed.keys["people"] = PEOPLE
            printed = printed.substituted({total: sympy.Integer(PEOPLE)})
            printed = printed.substituted({state: PEOPLE * state for state in parts})
            printed = printed.each(
                lambda s, terms, p=parts: [t / PEOPLE if s in p else t for t in terms]
            )
            printed.start = {s: n / PEOPLE if s in parts else n for s, n in printed.start.items()}
        else:
            printed.values[total] = PEOPLE
        # In numbers of people, nothing else would tell of a class that no rate reads.
        is_read = any(term.has(gone) for terms in printed.terms.values() for term in terms)
        if rng.random() < 0.4 or not (is_read or in_shares):
            printed.definitions[gone] = whole - sum(parts) + gone
        else:
            printed = printed.substituted({gone: whole - sum(parts) + gone})
    return printed


def eliminated_shares(printed, known, rng):
    return eliminated(printed, known, rng, in_shares=True)


def size_in_parts(printed, known, rng):
    """A constant size is a sum, a product or a difference of parameters."""
    printed = eliminated(printed, known, rng)
    for total in [total for total in known.totals if total in printed.values]:
        one, other = Symbol(f"one{total}"), Symbol(f"other{total}")
        size, first, second = rng.choice(
            [(one + other, 1200, 800), (one * other, 40, 50), (one - other, 2500, 500)]
        )
        del printed.values[total]
        printed.values |= {one: first, other: second}
        printed.definitions = {n: d.subs(total, size) for n, d in printed.definitions.items()}
        printed = printed.substituted({total: size})
    return printed


# How the algebra is laid out.
def shuffled(printed, known, rng):
    order = rng.sample(list(printed.terms), len(printed.terms))
    return replace(
        printed, terms={s: rng.sample(printed.terms[s], len(printed.terms[s])) for s in order}
    )


def multiplied_out(printed, known, rng):
    return printed.whole(sympy.expand)


def without_definitions(printed, known, rng):
    return replace(printed.substituted(printed.definitions), definitions={})


def all_multiplied_out(printed, known, rng):
    return without_definitions(printed, known, rng).whole(sympy.expand)


def by_state(printed, known, rng):
    return printed.whole(lambda slope: sympy.collect(sympy.expand(slope), list(printed.terms)))


def by_parameter(printed, known, rng):
    return printed.whole(lambda slope: sympy.collect(sympy.expand(slope), list(printed.values)))


def over_one_line(printed, known, rng):
    def together(slope):
        above, below = sympy.fraction(sympy.together(slope))
        return sympy.expand(above) / below

    return printed.whole(together)


def for_each_person(printed, known, rng):
    return printed.each(lambda s, terms: [s * sympy.Add(*(term / s for term in terms))])


def by_complement(printed, known, rng):
    """S is written N - I - R, though it has an equation."""
    totals = [total for total in known.totals if total in printed.definitions]
    others = {(s := known.totals[t][0]): t - printed.definitions[t] + s for t in totals}
    return printed.substituted(others)


def named_terms(printed, known, rng):
    def named(state, terms):
        printed.definitions[name := Symbol(f"net{state}")] = sympy.Add(*terms[::2])
        return [name, *terms[1::2]]

    return printed.each(named)


def each_its_own_way(printed, known, rng):
    ways = [way(printed, known, rng) for way in (multiplied_out, by_state, over_one_line, shuffled)]
    return printed.each(lambda state, _: rng.choice(ways).terms[state])


def unchanged(printed, known, rng):
    return printed


NAMINGS = [unchanged, unchanged, two_shares, lumped_exits, differences, durations, numbers]
REDUCTIONS = [unchanged, unchanged, total_as_state, eliminated, eliminated_shares]
LAYOUTS = [
    shuffled,
    multiplied_out,
    without_definitions,
    all_multiplied_out,
    by_state,
    by_parameter,
]
LAYOUTS += [over_one_line, for_each_person, by_complement, named_terms, each_its_own_way]


def _in_notation(printed, rng):
    def text(terms, printer=str):
        return " + ".join(map(printer, terms)).replace("+ -", "- ") or "0"

    states, notation = list(printed.terms), rng.choice(["plain", "paper", "odin", "matlab"])
    defined = [f"{name} = {value}" for name, value in printed.definitions.items()]
    if notation == "odin":
        lines = [f"deriv({s}) <- {text(printed.terms[s])}" for s in states]
        return "\n".join(lines + [line.replace("=", "<-") for line in defined])
    if notation == "matlab":
        lines = [f"{s} = y({i + 1});" for i, s in enumerate(states)] + defined
        lines += [f"dy({i + 1}) = {text(printed.terms[s])};" for i, s in enumerate(states)]
        return re.sub(r"\*\*|[*/]", lambda sign: "." + sign[0].replace("**", "^"), "\n".join(lines))
    if notation == "paper":
        lines = [f"d{s}/dt = {text(printed.terms[s])} ({i + 1})" for i, s in enumerate(states)]
        return (
            "\n".join(lines + defined).replace("-", "\u2212").replace("**", "^").replace("*", "·")
        )
    return "\n".join([f"{s}' = {text(printed.terms[s])}" for s in states] + defined)


def printed_at_random(known, seed, namings=NAMINGS, reductions=REDUCTIONS):
    """The names of its styles, and the arguments of `Model.from_equations`."""
    rng = random.Random(seed)
    printed = Printed(known.terms(), known.sums, dict(known.values), dict(known.start))
    styles = [rng.choice(choices) for choices in (namings, reductions, LAYOUTS)]
    for style in (styles[1], styles[0], styles[2]) if styles[0] is numbers else styles:
        printed = style(printed, known, rng)
    return [style.__name__ for style in styles], {
        "text": _in_notation(printed, rng),
        "infected": [state.name for state in known.infected],
        "parameters": {symbol.name: value for symbol, value in printed.values.items()},
        "initial": {state.name: count for state, count in printed.start.items()},
        "years": 15,
        **printed.keys,
    }


def answers(model, infected):
    """R0, each first case's chance of extinction, and the path of everyone's prevalence."""
    case = hivabm.scenario(model)
    path = hivabm.solve(case, 4)
    prevalence = path[infected].sum(axis=1) / path[list(model.compartments)].sum(axis=1)
    try:
        chances = [hivabm.extinction_probability(case, {name: 1}) for name in infected]
        return np.array([hivabm.r0(case), *chances, *prevalence])
    except hivabm.InputError:
        return prevalence.to_numpy()


def infections_by_infector(model, infected):
    """A year, at one state with cases of every kind."""
    scenario = hivabm.scenario(model)
    names, state = scenario.equations.names, scenario.start.copy()
    state[[names.index(name) for name in infected]] = 10 * np.arange(1, len(infected) + 1)
    rates = scenario.equations.rates(state, scenario.vector)
    return np.array(
        [rates[scenario.equations.infectors == names.index(name)].sum() for name in infected]
    )
