"""Find a scenario, or list those that are built in."""

from typing import Any

import pandas as pd

import odes
from abm.engines import with_model_class
from odes import Scenario, values
from odes.catalogue import CATALOGUE, built_in
from odes.sources import CHANGES, Source, read_scenario


def scenario(source: Source, **changes: Any) -> Scenario:
    """Find or read a scenario, and change it.

    Args:
        source: A built-in name, a TOML file, a Python file that declares a model, a `Model` or a
            `Scenario`.
        **changes: Those of `Scenario.change`; and `model_class`, a subclass of `HIVModel` to
            make its runs.

    Returns:
        A new `Scenario`.

    Example:
        >>> import hivabm
        >>> hivabm.scenario("kaur-endemic", scale=0.1, r0=1.2)
        <Scenario kaur-endemic: 972 people, 100 years>
    """
    given = values.table(changes, (*CHANGES, "model_class"), "option")
    model_class = given.pop("model_class", None)
    return with_model_class(read_scenario(source, given), model_class)


def list_scenarios() -> pd.DataFrame:
    """The built-in scenarios.

    Returns:
        A row for each, with its size, mean-field R0, default years and source.

    Example:
        >>> import hivabm
        >>> "bridge" in hivabm.list_scenarios().name.tolist()
        True
    """
    rows = [
        (s.name, s.title, s.people, odes.r0(s), s.years, s.model.source)
        for s in map(built_in, CATALOGUE)
    ]
    return pd.DataFrame(rows, columns=["name", "title", "people", "r0", "years", "source"])
