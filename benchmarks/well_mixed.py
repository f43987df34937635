"""The three engines with homogeneous mixing, against rebop and plain Mesa."""

import re
import sys
from collections.abc import Iterator
from functools import partial

from llvmlite import binding

import experiments
from abm import HIVModel
from benchmarks.measure import HIVABM, Row, engine_seconds, in_turn, process, seconds
from benchmarks.peers import PlainModel, TunedModel, in_rebop, stepped_monthly
from experiments.studies.starts import one_case

_DELHI = """
import time, abm, experiments
delhi = experiments.scenario("rahman-endemic")
abm.simulate(delhi.change(scale=0.001), engine="arrays")
began = time.perf_counter()
abm.simulate(delhi, engine="arrays", seed=1)
print(time.perf_counter() - began)
"""


def counts() -> Iterator[Row]:
    kaur = experiments.scenario("kaur-endemic")
    peer = in_rebop(kaur)
    for runs, repeats in ((256, 3), (1, 51)):
        ours, batch = engine_seconds(kaur, "counts", runs, repeats)
        theirs, _ = seconds(lambda n=runs: [peer(seed) for seed in range(n)], repeats)
        pace = f"{ours:.3g} s, {batch.events.sum() / ours / 1e6:.0f} million events/s"
        what = f"`counts`, {runs:,} run{'s' * (runs > 1)}"
        yield Row(what, pace, f"rebop {theirs:.3g} s", f"{theirs / ours:.1f}x")


def indicators() -> Iterator[Row]:
    for name in ("kaur-endemic", "bridge-art"):
        timed = partial(engine_seconds, experiments.scenario(name), "counts", 256, 1)
        ours, plain = in_turn(lambda t=timed: t(cumulative=True)[0], lambda t=timed: t()[0])
        what, ratio = f"`counts` with the indicators' tallies, `{name}`", ours / plain
        yield Row(what, f"{ours:.3g} s", f"without {plain:.3g} s", f"{ratio:.2f}x the time")


def mesa() -> Iterator[Row]:
    kaur = experiments.scenario("kaur-endemic")
    ours, batch = engine_seconds(kaur, "mesa", 1, 7)
    plain, tuned = (
        seconds(lambda k=k: stepped_monthly(k, kaur))[0] for k in (PlainModel, TunedModel)
    )
    pace = f"{ours:.3g} s, {batch.events.sum() / ours / 1e3:.0f} thousand events/s"
    peer = f"plain monthly steps {plain:.3g} s"
    yield Row("`mesa`, 1 run of a study", pace, peer, f"{plain / ours:.1f}x")
    yield Row("the same", "", f"tuned monthly steps {tuned:.3g} s", f"{tuned / ours:.1f}x")
    watched, _ = seconds(lambda: HIVModel(kaur, rng=1).run_model(), 7)
    yield Row("`HIVModel.run_model()`", f"{watched:.3g} s", peer, f"{plain / watched:.1f}x")


def _with_256_bit_vectors() -> str:
    """As on most laptops."""
    features = binding.get_host_cpu_features().flatten()
    return re.sub(r"\+(avx512|avx10|evex512|amx)", r"-\1", features)


def whole_command() -> Iterator[Row]:
    job = [*HIVABM, "compare", "kaur-endemic", "--engine", "counts", "--workers", 1, "--quiet"]
    job = ["env", f"NUMBA_CPU_FEATURES={_with_256_bit_vectors()}", *job]
    process(*job, "--runs", 1)  # compiles
    peer = in_rebop(experiments.scenario("kaur-endemic"))
    ours, theirs = in_turn(
        lambda: process(*job, "--runs", 8000)[0],
        lambda: 80 * seconds(lambda: [peer(seed) for seed in range(100)], 1)[0],
    )
    scaled = f"rebop {theirs:.0f} s (100 timed, x 80)"
    yield Row(
        "`compare`, 8,000 runs, whole command, 256-bit vectors",
        f"{ours:.1f} s",
        scaled,
        f"{theirs / ours:.1f}x",
    )


def outbreaks() -> Iterator[Row]:
    options = {"index": "I_m", "runs": 100_000, "seed": 1, "workers": 1, "progress": False}
    ours, _ = seconds(lambda: experiments.extinction("kaur-endemic", **options))
    peer = in_rebop(one_case(experiments.scenario("kaur-endemic"), "I_m"), steps=1)
    theirs = 200 * seconds(lambda: [peer(seed) for seed in range(500)], 1)[0]
    scaled = f"rebop {theirs:.0f} s (500 timed, x 200)"
    yield Row("100,000 single-case outbreaks", f"{ours:.3g} s", scaled, f"{theirs / ours:.0f}x")


def delhi() -> Iterator[Row]:
    case = experiments.scenario("rahman-endemic")
    ours, theirs = in_turn(
        lambda: engine_seconds(case, "arrays", 1, 1)[0],
        lambda: seconds(lambda: in_rebop(case)(1), 1)[0],
    )
    peer = f"rebop, counts alone {theirs:.3g} s"
    yield Row(
        "`arrays`, 9.4 million people",
        f"{ours:.3g} s",
        peer,
        f"{ours / theirs:.1f}x the time",
    )
    _, megabytes, printed = process(sys.executable, "-c", _DELHI)
    ours = float(printed)
    result = f"{ours / theirs:.1f}x the time, {megabytes:.0f} MB"
    yield Row("the same, logging everyone's history", f"{ours:.3g} s", peer, result)
