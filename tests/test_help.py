"""`help()` gives each argument, the result and an example that runs."""

import doctest
import inspect
import re

import pytest

import hivabm
from abm.shared.history import History
from experiments.running.options import Options
from tests.surface import is_documented

PUBLIC = {name: getattr(hivabm, name) for name in hivabm.__all__}
METHODS = {
    f"{kind.__name__}.{name}": member
    for kind in (*filter(inspect.isclass, PUBLIC.values()), History)
    for name in vars(kind)
    if inspect.isfunction(member := getattr(kind, name))
    and not name.startswith("_")
    and is_documented(name)
    and name != "disease_free"  # which the manual names as a function
}
MADE_FOR_THE_USER = ("InputError", "Result")


@pytest.mark.parametrize("name", [n for n in PUBLIC | METHODS if n not in MADE_FOR_THE_USER])
def test_every_argument_is_documented(name):
    thing = (PUBLIC | METHODS)[name]
    section = re.search(r"(?ms)^Args:\n(.*?)(\n\n|\Z)", inspect.cleandoc(thing.__doc__))
    documented = set(re.findall(r"(?m)^    \**(\w+):", section[1])) if section else set()
    taken = set(inspect.signature(thing).parameters) - {"self", "options", "_", "__"}
    assert documented == taken


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_a_result_and_an_example(name):
    assert "Example:" in PUBLIC[name].__doc__
    assert inspect.isclass(PUBLIC[name]) or "Returns:" in PUBLIC[name].__doc__


def test_a_study_shows_the_shared_options_that_it_takes():
    assert Options.__annotations__.keys() <= inspect.signature(hivabm.compare).parameters.keys()
    assert {"seed", "scale"} & inspect.signature(hivabm.reproduce).parameters.keys() == {"seed"}


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.system
def test_the_example_gives_what_it_says(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
