"""Pools of thousands draw their picks ahead, which must not change whom they pick."""

import numpy as np
import pytest
from scipy.linalg import expm

import hivabm
import odes
from abm.arrays import build, pools
from abm.compiling.compiler import kernel
from abm.shared.batch import Job
from abm.shared.engine import ARRAYS
from abm.shared.founders import draw_founders
from tests.helpers import SEED, assert_mean, birth_death, column, run


def world_for(case):
    rng = np.random.default_rng(SEED)
    job = Job(case, ARRAYS, np.ones(1), SEED)
    return build.empty_world(job, rng, draw_founders(case, rng))


@kernel
def pick_places(world, sizes, places):
    for i in range(len(sizes)):
        world.pools[0].size = sizes[i]
        places[i] = pools.pick_place(world, 0)


@pytest.mark.parametrize("step", [1, 40, 1000])
def test_picks_are_uniform_while_a_pool_grows_and_shrinks(step):
    world = world_for(birth_death(start=10_000))
    sizes = np.tile(5000 + step * np.array([0, 1, 2, 3, 4, 3, 2, 1]), 250_000)
    places = np.empty_like(sizes)
    pick_places(world, sizes, places)
    assert (places < sizes).all()
    assert_mean((places + 0.5) / sizes, 0.5)
    assert_mean((places >= sizes - 20) * sizes / 20, 1)  # the newest, who are easiest to miss
    assert_mean((places[1:] == places[:-1]) * np.maximum(sizes[1:], sizes[:-1]), 1)


def check_many_couples(factor):
    couples, along_an_edge = 30_000, 2.0
    model = odes.Model("couples", years=1)
    S, ill = model.group("people", "S", {"I": "infected"})
    model.move(ill, S, 1, "recovery")
    model.layer("all", [S, ill])
    model.contact(S, ill, into=ill, hazard=factor * along_an_edge / (S + ill - 1), layer="all")
    model.start({S: couples, ill: couples})
    edges = [(i, couples + i) for i in range(couples)]
    case = odes.Scenario(model).change(network={"all": {"edges": edges, "duration": "inf"}})
    generator = np.array([[0, 0, 0], [1, -1 - along_an_edge, along_an_edge], [0, 2, -2]])
    exact = couples * expm(generator)[1] @ [0, 1, 2]
    assert_mean(column(case, run(case, "arrays", 30), "I"), exact)


def test_many_couples_against_one_couples_master_equation():
    check_many_couples(1.0)
    with pytest.raises(AssertionError):
        check_many_couples(1.04)


def test_prefetching_changes_no_run(monkeypatch):
    case = hivabm.scenario("bridge-network", scale=2, years=3)
    assert world_for(case).variant == "full"
    prefetched = run(case, "arrays", 2)
    monkeypatch.setattr(build, "_WORTH_PREFETCHING_ON_NETWORK", np.inf)
    assert world_for(case).variant == "network"
    np.testing.assert_array_equal(run(case, "arrays", 2).series, prefetched.series)
