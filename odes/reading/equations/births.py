"""Find the gains that are births, though a loss could cover them, before any moves are matched."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from fractions import Fraction
from typing import NamedTuple

from odes.reading.equations import sums
from odes.reading.equations.coefficients import bundles, covers, is_multiple, sign
from odes.reading.equations.collecting import Collected
from odes.reading.equations.sums import ONE, Product, Sum
from odes.reading.equations.system import Doubt, listing

Columns = dict[Product, dict[str, Sum]]  # as `Collected.by_shape`, for what is still unmatched


class Birth(NamedTuple):
    state: str
    shape: Product
    coefficient: Sum


class Births:
    """Takes them out of `columns`. `stated` is the key `births`, if it was given."""

    def __init__(
        self,
        collected: Collected,
        columns: Columns,
        infected: Collection[str],
        counting: Collection[str],
        stated: Collection[str] | None,
    ) -> None:
        self._collected, self._algebra, self._columns = collected, collected.algebra, columns
        self._infected, self._counting, self._stated = set(infected), set(counting), stated
        algebra = self._algebra
        self._hidden: Columns = defaultdict(dict)
        for state, gains in collected.hidden_gains.items():
            for product, number in gains.items():
                constant, shape = algebra.parts(product)
                self._hidden[shape].setdefault(state, {})[constant] = number
                columns.setdefault(shape, {}).setdefault(state, {})
        # Shapes that are in proportion to one state: its people would be the parents.
        self._parents = {s: algebra.states_in(s)[0] for s in columns if algebra.degree(s) == 1}
        infections = [
            (source, target)
            for source, target, shape in collected.passes
            if source not in infected and not algebra.reads([shape]).isdisjoint(infected)
        ]
        self._at_risk = {source for source, target in infections if target in infected}
        self._newly_infected = {target for _, target in infections if target in infected}
        self._death_rates = {
            constant
            for state in algebra.states
            if state not in infected
            for constant, number in columns.get(algebra.of(state), {}).get(state, {}).items()
            if number < 0 and constant
        }
        exits = [columns.get(algebra.of(state), {}).get(state, {}) for state in infected]
        # With the susceptibles eliminated, no equation shows that they die too.
        if len(exits) > 1 or not collected.restored.isdisjoint(self._at_risk):
            self._death_rates |= {p for p in exits[0] if p and all(e.get(p, 0) < 0 for e in exits)}
        self.births: list[Birth] = []
        self._open: dict[bool, list[Birth]] = {True: [], False: []}  # by whether taken as births
        self._shortfalls: dict[Product, Fraction] = {}  # in the uninfected births, by parents
        self._of_the_uninfected()
        self._of_whole_populations()
        self._of_the_infected()
        for shape, column in self._hidden.items():
            for state, gains in column.items():
                if algebra.degree(shape) > 1 and ONE in gains:
                    self._keep_apart(state, shape, gains[ONE])

    def _keep_apart(self, state: str, shape: Product, gain: Fraction) -> None:
        """Plain numbers that were written apart, as infection and crowding are, stay so."""
        coefficient = self._columns[shape][state]
        coefficient[self._algebra.unit] = gain
        sums.add_term(coefficient, ONE, -gain)

    def _gains(self, state: str, shape: Product) -> Sum:
        net = {p: n for p, n in self._columns[shape].get(state, {}).items() if n > 0}
        return net | self._hidden[shape].get(state, {})

    def _losses(self, shape: Product) -> Sum:
        """The parents' own."""
        parent = self._parents[shape]
        coefficient = sums.minus(self._columns[shape].get(parent, {}), self._gains(parent, shape))
        return sums.scaled(coefficient, -1)

    def _take(self, state: str, shape: Product, gains: Sum) -> None:
        """With the multiples that lessen them, as in b - p b."""
        if not gains:
            return
        coefficient = self._columns[shape].get(state, {})
        less = {
            product: number
            for product, number in coefficient.items()
            if number < 0 and any(product != gain and is_multiple(product, gain) for gain in gains)
        }
        born = gains | less if sign(self._algebra, gains | less) > 0 else gains
        self.births.append(Birth(state, shape, born))
        self._columns[shape][state] = sums.minus(coefficient, born)
        for product in gains:
            self._hidden[shape].get(state, {}).pop(product, None)

    def _growth(self, shape: Product) -> Sum:
        """What a state gains in step with itself, unless that only lessens a loss, as in k - r."""
        parent, losses = self._parents[shape], self._losses(shape)
        others = [other for state, other in self._columns[shape].items() if state != parent]
        return {
            product: number
            for product, number in self._gains(parent, shape).items()
            if not any(product != loss and is_multiple(product, loss) for loss in losses)
            and not any(other.get(product, 0) < 0 for other in others)
            and not (product and losses.get(ONE) == number)  # 1 - p
        }

    def _take_all_at(self, birth_rates: Collection[Product]) -> None:
        """Every gain that shares one of these rates, unless its parents lose just that."""
        for shape, parent in self._parents.items() if birth_rates else ():
            for state in sorted(self._columns[shape], key=lambda state: state != parent):
                losses = {} if state == parent else self._losses(shape)
                gains = {
                    product: number
                    for product, number in self._gains(state, shape).items()
                    if any(is_multiple(product, rate) for rate in birth_rates)
                    and (product in birth_rates or product not in losses)
                }
                self._take(state, shape, gains if state not in self._counting else {})

    def _of_the_uninfected(self) -> None:
        growth = {s: self._growth(s) for s, p in self._parents.items() if p not in self._infected}
        self._take_all_at({product for gains in growth.values() for product in gains if product})
        for shape, gains in growth.items():
            if number := gains.get(ONE):  # only the same number, into the same state, is that rate
                state = self._parents[shape]
                functions = sums.over(shape, self._algebra.of(state))
                for other, parent in self._parents.items():
                    is_alike = other == sums.times(functions, self._algebra.of(parent))
                    if is_alike and (gain := self._gains(state, other).get(ONE)):
                        self._take(state, other, {ONE: min(gain, number)})
                        if gain < number and parent in self._infected:
                            self._shortfalls[other] = number - gain

    def _of_whole_populations(self) -> None:
        """One rate from the infected and the uninfected alike: b (S + I), or mu (I + R) for S."""
        algebra, shapes = self._algebra, defaultdict(list)
        for shape, parent in self._parents.items():
            for state in self._columns[shape] if shape == algebra.of(parent) else ():
                for term in self._gains(state, shape).items():
                    shapes[state, term].append(shape)
        population = {s: part for part in self._collected.populations(self._counting) for s in part}
        for (state, (product, number)), alike in shapes.items():
            parents = [self._parents[shape] for shape in alike]
            if state in self._counting or len({p in self._infected for p in parents}) < 2:
                continue
            lose = [product in self._losses(shape) for shape in alike]
            is_everyone = {state, *parents} == set(population[state]) and all(lose)
            itself = algebra.of(state)
            dies = self._columns.get(itself, {}).get(state, {}).get(product, 0) < 0
            if product and is_everyone and (dies or state in self._at_risk):
                if not dies and itself in self._columns:
                    self._take(state, itself, {product: number})
                elif not dies:
                    self._columns[itself], self._parents[itself] = {}, state
                    self._take(state, itself, {product: number})
                self._take_all_at({product})
            elif not any(lose) if product else state in self._infected:
                for shape in alike:
                    if self._gains(state, shape).get(product) == number:
                        self._take(state, shape, {product: number})

    def _recruitment(self) -> set[int]:
        """The parameters of a steady intake, or of what is missing from it, as in L - p b I."""
        factors = set[int]()
        for state, intake in self._columns.get(ONE, {}).items():
            if state not in self._infected and state not in self._counting:
                factors |= set.intersection(*(sums.factors_of([product]) for product in intake))
                for shape, parent in self._parents.items():
                    coefficient = self._columns[shape].get(state, {})
                    if parent != state and sign(self._algebra, coefficient) < 0:
                        factors |= sums.factors_of(coefficient)
        return factors

    def _unexplained(self) -> Iterator[Birth]:
        """Gains into the infected that no loss of their parents names."""
        for shape, parent in self._parents.items():
            losses = self._losses(shape)
            named = sums.factors_of(loss for loss in losses if loss not in self._death_rates)
            for state, coefficient in self._columns[shape].items():
                if not {parent, state} <= self._infected or state in self._counting:
                    continue
                gains = self._gains(state, shape)
                if state == parent:
                    of_deaths = {p for p in gains for d in self._death_rates if is_multiple(p, d)}
                    parts = [
                        {p: gains[p]} for p in gains if p in of_deaths | {*self._growth(shape)}
                    ]
                else:
                    parts = [part for part in bundles(coefficient) if sign(self._algebra, part) > 0]
                    parts = [{p: n for p, n in part.items() if n > 0} for part in parts]
                    parts = [part for part in parts if not part.items() <= losses.items()]
                for part in parts:
                    if state == parent and ONE not in part and part.keys() <= losses.keys():
                        named_here = not part.keys() <= self._death_rates
                    else:
                        named_here = state != parent and bool(sums.factors_of(part) & named)
                    if not named_here:
                        yield Birth(state, shape, part)

    def _of_the_infected(self) -> None:
        """Settle each gain into the infected that no loss names: by proof, or by a question."""
        recruitment, unexplained = self._recruitment(), list(self._unexplained())
        self._make_up_shortfalls(unexplained)
        unexplained += self._stated_but_not_found(unexplained)
        has_intake, usual_moves = self._has_intake(), self._moves_of_the_uninfected()
        for gain in sorted(unexplained, key=lambda gain: not self._is_growth(gain)):
            if not gain.coefficient.keys() <= self._gains(gain.state, gain.shape).keys():
                continue  # it shared its rate with an earlier one
            is_birth = self._known_to_be_birth(gain, recruitment)
            if is_birth is None:
                is_birth = self._guess_and_ask(gain, has_intake, usual_moves)
            if is_birth:
                self._take(*gain)
                if self._is_growth(gain) and self._stated is None:
                    self._take_all_at([product for product in gain.coefficient if product])

    def _is_growth(self, gain: Birth) -> bool:
        """Whether it goes into the parents' own state."""
        return gain.state == self._parents[gain.shape]

    def _known_to_be_birth(self, gain: Birth, recruitment: set[int]) -> bool | None:
        """It is if it shares a parameter with recruitment. Otherwise the key `births` decides."""
        if sums.factors_of(gain.coefficient) & recruitment:
            return True
        return None if self._stated is None else gain.state in self._stated

    def _guess_and_ask(self, gain: Birth, has_intake: bool, usual_moves: list[Sum]) -> bool:
        """Growth of the state that new cases enter is birth, in a population that has births.

        Whichever way it is taken, it is an open question if the parents' losses could cover it.
        """
        losses = self._losses(gain.shape)
        enters_like_birth = has_intake and gain.state in self._newly_infected
        lessens_a_loss = any(is_multiple(p, loss) for p in gain.coefficient for loss in losses)
        is_birth = self._is_growth(gain) and enters_like_birth and not lessens_a_loss
        may_be = self._is_growth(gain) or (
            enters_like_birth and gain.coefficient not in usual_moves
        )
        if may_be and covers(self._algebra, losses, gain.coefficient):
            self._open[is_birth].append(gain)
        return is_birth

    def _make_up_shortfalls(self, unexplained: list[Birth]) -> None:
        """The births that infected parents lack among the uninfected are infected ones."""
        for shape, number in self._shortfalls.items():
            like = [g for g in unexplained if (g.shape, g.coefficient) == (shape, {ONE: number})]
            if like:
                self._take(*like[0])
                unexplained.remove(like[0])
                continue
            # Perhaps they were set off against the parents' own losses.
            hidden = Birth(self._parents[shape], shape, {ONE: number})
            if self._stated is None:
                self._open[False].append(hidden)
            elif hidden.state in self._stated:
                self._take(*hidden)

    def _stated_but_not_found(self, unexplained: list[Birth]) -> list[Birth]:
        found = {birth.state for birth in [*unexplained, *self.births]}
        return [
            Birth(state, shape, gains)
            for state in sorted(set(self._stated or ()) - found)
            for shape, parent in self._parents.items()
            if parent in self._infected and (gains := self._gains(state, shape))
        ]

    def _has_intake(self) -> bool:
        """Whether any uninfected people are born or recruited."""
        if ONE in self._columns or any(b.state not in self._infected for b in self.births):
            return True
        donors = Counter(state for shape in self._parents for state in self._columns[shape])
        return any(donors[state] >= len(self._infected) > 1 for state in self._at_risk)

    def _moves_of_the_uninfected(self) -> list[Sum]:
        """What they do too, as in migration, is no birth."""
        return [
            {product: number}
            for shape, parent in self._parents.items()
            for state, coefficient in self._columns[shape].items()
            if state != parent and self._infected.isdisjoint((state, parent))
            for product, number in coefficient.items()
        ]

    def doubts(self) -> Iterator[Doubt]:
        present = list(dict.fromkeys(gain.state for gain in self._open[True]))
        for is_birth, gains in self._open.items():
            if not gains:
                continue
            terms = listing(
                f"{self._algebra.text(sums.scaled(coefficient, by=shape))} in {state}"
                for state, shape, coefficient in gains
            )
            other = [] if is_birth else list(dict.fromkeys(present + [g.state for g in gains]))
            readings = ["infected births", "a move, or a lower rate of leaving"]
            yield Doubt(
                f"the gain {terms} is read as {readings[not is_birth]}",
                f"it is {readings[is_birth]}",
                f"births = {json.dumps(present)}",
                f"births = {json.dumps(other)}",
                {"births": other},
            )
