"""A user's own Mesa model, run by the studies."""

import collections
import json
import math
import subprocess
import sys
import threading

import nbformat
import numpy as np
import pandas as pd
import pytest
import scipy.interpolate
import scipy.stats

import hivabm
from abm.shared.batch import Job
from abm.shared.class_digest import class_digest
from abm.shared.limits import engine_called
from tests.helpers import assert_mean, cluster, sis, small
from tests.notebook_runner import execute

FILE = """
import hivabm

model = hivabm.Model("sis", years=4)
S, I = model.group("people", "S", {"I": "infected"})
model.move(I, S, 1, "recovery")
model.layer("all", [S, I])
model.contact(S, I, into=I, hazard=model.parameter("beta", 2, "1/year") / (S + I), layer="all")
model.start({S: 90, I: 10})
CURED = 0.5


class Curing(hivabm.HIVModel):
    def step(self):
        super().step()
        for person in self.agents.select(lambda person: person.infected):
            if self.random.random() < CURED:
                person.move_to("S")


model_class = Curing
"""


class Curing(hivabm.HIVModel):
    """At the end of each year, each case is cured with this chance."""

    chance = 0.5

    def step(self):
        super().step()
        for person in self.agents.select(lambda person: person.infected):
            if self.random.random() < self.chance:
                person.move_to("S")


class Importing(hivabm.HIVModel):
    def step(self):
        super().step()
        if self.year == 4:
            self.add_person("I")


def test_the_rules_in_step_act_in_a_study_at_any_output_time():
    def check(chance):
        # With no transmission, cases recover at rate 1 and are also thinned once a year.
        expected = [40 * math.exp(-t) * (1 - chance) ** math.floor(t) for t in runs.columns]
        assert_mean(runs.to_numpy(), expected)

    case = sis(50, 40, beta=0, years=2)
    result = hivabm.compare(case, model_class=Curing, runs=300, points=9, seed=1)
    runs = result.runs.pivot(index="run", columns="year", values="I")
    check(0.5)
    with pytest.raises(AssertionError):
        check(0.45)
    assert (result["engine"], result["model_class"]) == ("mesa", "Curing")
    assert any("declared model, not the subclass" in line for line in result.findings)


def test_a_studys_run_is_what_running_the_subclass_by_hand_gives():
    model = Curing(sis(), rng=Job(sis(), engine_called("mesa"), None, seed=1).run_seed(2))
    model.run_model()
    run = hivabm.simulate(sis(), model_class=Curing, seed=1, run=2)
    last = hivabm.compare(sis(), model_class=Curing, runs=3, seed=1).runs.iloc[-1]
    assert model.counts["I"] == run.series.I.iloc[-1] == last.I
    assert model.events == run.events == last.events
    assert model.history().people().equals(run.history.people())


@pytest.mark.slow
def test_no_run_of_a_subclass_is_stopped_early():
    doomed = hivabm.extinction(sis(50, 1, beta=0), model_class=Importing, runs=400, seed=1)
    assert_mean(doomed.tables["runs"].extinct.to_numpy(), 1 - math.exp(-1) * (1 - math.exp(-5)))
    safe = {"runs": 2, "seed": 1, "engine": "mesa", "years": 1}
    assert hivabm.extinction(sis(2000, 200, beta=4), **safe)["stopped_early"] == 2
    assert not hivabm.extinction(sis(2000, 200, beta=4), model_class=Curing, **safe)[
        "stopped_early"
    ]


@pytest.mark.parametrize(
    ("study", "options"),
    [
        ("converge", {"scales": [1, 2]}),
        ("impact", {"interventions": [{"year": 1, "set": {"beta": 1}}]}),
        ("sweep", {"vary": {"beta": (1, 2, 2)}}),
        ("threshold", {"effort": 0.01, "scales": [1, 2]}),
    ],
)
@pytest.mark.slow
@pytest.mark.system
def test_every_study_runs_it(study, options):
    made = []

    class Counted(hivabm.HIVModel):
        def __init__(self, scenario, **settings):
            super().__init__(scenario, **settings)
            made.append(self.year)

    result = getattr(hivabm, study)(
        sis(years=10), model_class=Counted, runs=2, seed=1, workers=1, **options
    )
    assert len(made) == len(result.runs[["ensemble", "run"]].drop_duplicates())
    assert (result["engine"], result.manifest["model_class"]["name"]) == ("mesa", "Counted")


def test_reproduce_and_theory_take_it_too():
    class Emptying(hivabm.HIVModel):
        def step(self):
            self.agents.do("remove")
            super().step()

    result = hivabm.reproduce("shah", model_class=Emptying, runs=2, seed=1, workers=1)
    assert not result.runs.query("year > 0").H_n.any()
    assert "not the subclass Emptying" in " ".join(
        hivabm.theory("shah", model_class=Emptying).findings
    )


@pytest.mark.slow
def test_a_scenario_file_can_define_it_and_resuming_knows_it(tmp_path, as_json, command):
    (tmp_path / "mine.py").write_text(FILE)
    (tmp_path / "short.toml").write_text('base = "mine.py"\nyears = 2')
    job = ["compare", tmp_path / "short.toml", "--seed", 1, "--out", tmp_path / "out"]
    assert as_json(*job, "--runs", 300, "--workers", 2)["model_class"] == "Curing"
    here = hivabm.compare(tmp_path / "short.toml", runs=300, seed=1, workers=1)
    pd.testing.assert_frame_equal(hivabm.load(tmp_path / "out").runs, here.runs)

    (tmp_path / "mine.py").write_text("# A comment changes nothing.\n" + FILE)
    again = [sys.executable, "-m", "experiments", *map(str, job), "--runs", "310", "--resume"]
    assert json.loads(subprocess.check_output([*again, "--json"]))["runs"] == 310
    for old, new in (("0.5", "0.6"), ("< CURED", "> CURED"), ("model_class = Curing", "")):
        (tmp_path / "mine.py").write_text(FILE.replace(old, new))
        status, _, err = command(*job, "--resume")
        assert (status, "different model_class" in err) == (2, True)


def holding(value):
    class Mine(hivabm.HIVModel):
        rule = value

        def step(self):
            super().step()
            self.rule += 0.001

    return Mine


class Slotted:
    __slots__ = ("chance",)

    def __init__(self, chance):
        self.chance = chance


@pytest.mark.parametrize(
    "make",
    [
        float,
        lambda x: [x],
        lambda x: np.array([x]),
        lambda x: {"cure": x}.get,
        lambda x: math.exp if x < 0.5 else math.log,
        lambda x: np.exp if x < 0.5 else np.log,
        lambda x: scipy.stats.beta(x, 2),
        lambda x: scipy.interpolate.CubicSpline([0, 1, 2], [0, x, 1]),
        lambda x: np.vectorize(lambda year: x * year),
        lambda x: collections.deque([x]),
        Slotted,
    ],
)
def test_the_digest_follows_every_value_that_a_class_holds(make):
    first, again, other = (class_digest(holding(make(x))).sha256 for x in (0.25, 0.25, 0.75))
    assert first == again != other


def test_a_class_that_cannot_be_read_runs_and_does_not_resume(tmp_path):
    kind = holding(0.0)
    kind.lock = threading.Lock()
    same = {"model_class": kind, "seed": 1, "workers": 1, "out": tmp_path}
    assert hivabm.extinction(sis(), runs=3, **same)["runs"] == 3
    with pytest.raises(hivabm.InputError, match="holds a lock"):
        hivabm.extinction(sis(), runs=6, resume=True, **same)


@pytest.mark.long
@pytest.mark.slow
def test_a_notebooks_class_and_a_local_modules_run_on_workers_and_on_dask(tmp_path):
    (tmp_path / "lesson").mkdir()
    (tmp_path / "lesson/helper.py").write_text(FILE)  # which the cluster cannot import
    with cluster(tmp_path) as (client, _):
        cells = [
            FILE,
            "import helper\n"
            f"address = {client.scheduler.address!r}\n"
            "places = dict(workers=1), dict(workers=2), dict(scheduler=address)\n"
            "runs = [hivabm.compare(model, model_class=kind, runs=100, seed=1, **place).runs\n"
            "        for kind in (Curing, helper.Curing) for place in places]\n"
            "assert all(runs[0].equals(other) for other in runs)\n"
            "print(runs[0].equals(hivabm.compare(model, runs=100, seed=1).runs))",
        ]
        notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
        nbformat.write(notebook, tmp_path / "lesson.ipynb")
        done = execute(tmp_path / "lesson.ipynb", tmp_path / "lesson")
    assert [out.text for out in done.cells[-1].outputs if out.name == "stdout"] == ["False\n"]


class Unseeded(hivabm.HIVModel):
    def __init__(self, scenario, rng=None):
        super().__init__(scenario, rng=1)


class Demanding(hivabm.HIVModel):
    def __init__(self, scenario, coverage, rng=None):
        super().__init__(scenario, rng=rng)


class Stuck(hivabm.HIVModel):
    def step(self):
        pass


class Locked(hivabm.HIVModel):
    lock = threading.Lock()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model_class": Curing, "engine": "counts"}, "counts engine cannot run a model_class"),
        ({"model_class": hivabm.Person}, "must be a subclass of HIVModel"),
        ({"model_class": Unseeded}, "independent and repeatable"),
        ({"model_class": Demanding}, "coverage"),
        ({"model_class": Stuck}, r"call super\(\)\.step"),
        ({"model_class": Locked, "workers": 2, "runs": 200}, "cannot be sent to workers"),
    ],
)
def test_a_class_that_cannot_be_run_is_named(options, message):
    with pytest.raises(hivabm.InputError, match=message):
        hivabm.compare(small("shah", years=1), **{"runs": 2} | options)
