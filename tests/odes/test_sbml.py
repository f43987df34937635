"""libRoadRunner has its own LLVM, so it gets its own process, apart from Numba's."""

import json
import subprocess
import sys

import libsbml
import numpy as np

import experiments
import odes
from tests.clinic import PROGRAMMES
from tests.helpers import SMALL, example

SIMULATE = """
import json, sys, roadrunner
results = []
for document, names in json.load(sys.stdin):
    simulator = roadrunner.RoadRunner(document)
    simulator.integrator.relative_tolerance = 1e-10
    simulator.integrator.absolute_tolerance = 1e-14
    results.append(simulator.simulate(0, 30, 7, names).tolist())
print(json.dumps(results))
"""


def test_an_independent_simulator_reproduces_the_ode():
    changed = experiments.scenario(
        "bridge", scale=3, r0=2, interventions=[{"year": 7, "set": {"epsilon": 0.9}}]
    )
    changed.title = '<b> & "quoted"'
    emptied = experiments.scenario("voulgarelis-variable", init={"S_sw": 0, "I_sw": 0, "I_c": 900})
    more = [
        {"year": 0, "add": {"U": 5}},
        {"year": 3, "move": {"from": "T", "to": "Z", "share": 0.2}},
    ]
    programmes = example("clinic", years=30, interventions=[*PROGRAMMES, *more])
    cases = [*map(experiments.scenario, SMALL), changed, emptied, programmes]
    documents = [odes.to_sbml(case) for case in cases]
    for case, text in zip(cases, documents, strict=True):
        document = libsbml.readSBMLFromString(text)
        document.checkConsistency()
        assert (document.getLevel(), document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)) == (3, 0)
        assert document.getModel().getName() == case.title
    request = json.dumps(
        [[text, list(case.initial)] for text, case in zip(documents, cases, strict=True)]
    )
    answer = subprocess.check_output([sys.executable, "-c", SIMULATE], input=request, text=True)
    for case, theirs in zip(cases, json.loads(answer), strict=True):
        ours = odes.solve(case, np.linspace(0, 30, 7))[list(case.initial)]
        first = bool(case.epochs[0].campaigns)  # readers differ on which side of it time 0 is
        np.testing.assert_allclose(
            theirs[first:], ours[first:], rtol=1e-6, atol=1e-6, err_msg=case.name
        )
