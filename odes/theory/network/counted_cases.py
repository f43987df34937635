"""R0 where people's numbers of partners follow a target.

Such numbers can linger, so the mean that the pair ODE keeps is not enough. Here the state is the
cases in each state of `case_chain.py`, which counts their partners.
"""

import numpy as np
from scipy import sparse

from odes.errors import NoTheory
from odes.theory.network.background import Background
from odes.theory.network.case_chain import Case
from odes.theory.network.first_cases import FirstCases
from odes.theory.network.lineages import Lineages


class CountedCases(FirstCases):
    def __init__(self, background: Background) -> None:
        if any(settled.layer.mixing.assorts for settled in background.layers):
            raise NoTheory("R0 cannot be worked out for `degrees` or `concurrency` with a mixing.")
        super().__init__(background)
        lineages = Lineages(background, pairs_up=False)
        shape, leading = (len(lineages.units), len(lineages.units) + 1), set(self._cases.tolist())
        kept = [
            n for (_, u), n in lineages.units.items() if isinstance(u, Case) and u.type in leading
        ]
        table = np.array(lineages.replacements, dtype=float).reshape(-1, 5)
        origin, transmits, after, child = table[:, [0, 2, 3, 4]].astype(int).T

        def moving(to: np.ndarray, rates: np.ndarray) -> sparse.csr_array:
            return sparse.csr_array((rates, (origin, to % shape[1])), shape)[kept][:, :-1]

        self._size, rate = len(kept), table[:, 1]
        self._by_turnover, self._by_depletion = (
            (moving(after, rates) - moving(origin, rates))[:, kept]
            for rates in (rate * (1 - transmits), rate * transmits)
        )
        newborn, state, chance = np.array(lineages.mixtures).T
        born = sparse.csr_array((chance, (newborn.astype(int), state.astype(int))), shape)
        self._new_cases = moving(child, rate * transmits) @ born[:, kept]
