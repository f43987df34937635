"""The three engines with homogeneous mixing, against rebop and plain Mesa."""

import sys
from collections.abc import Iterator
from functools import partial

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
    for runs, repeats, target in ((512, 3, "10x"), (1, 51, "2x")):
        ours, batch = engine_seconds(kaur, "counts", runs, repeats)
        theirs, _ = seconds(lambda n=runs: [peer(seed) for seed in range(n)], repeats)
        pace = f"{ours:.3g} s, {batch.events.sum() / ours / 1e6:.0f} million events/s"
        what = f"`counts`, {runs:,} run{'s' * (runs > 1)}"
        yield Row(what, pace, f"rebop {theirs:.3g} s", f"{theirs / ours:.1f}x", target)


def indicators() -> Iterator[Row]:
    for name in ("kaur-endemic", "bridge-art"):
        timed = partial(engine_seconds, experiments.scenario(name), "counts", 256, 1)
        ours, plain = in_turn(lambda t=timed: t(totals=True)[0], lambda t=timed: t()[0])
        what, ratio = f"`counts` with the indicators' tallies, `{name}`", ours / plain
        yield Row(
            what, f"{ours:.3g} s", f"without {plain:.3g} s", f"{ratio:.2f}x the time", "1.15x"
        )


def mesa() -> Iterator[Row]:
    kaur = experiments.scenario("kaur-endemic")
    ours, batch = engine_seconds(kaur, "mesa", 1, 7)
    plain, tuned = (
        seconds(lambda k=k: stepped_monthly(k, kaur))[0] for k in (PlainModel, TunedModel)
    )
    pace = f"{ours:.3g} s, {batch.events.sum() / ours / 1e3:.0f} thousand events/s"
    peer = f"plain monthly steps {plain:.3g} s"
    yield Row("`mesa`, 1 run of a study", pace, peer, f"{plain / ours:.1f}x", "")
    yield Row("the same", "", f"tuned monthly steps {tuned:.3g} s", f"{tuned / ours:.1f}x", "")
    watched, _ = seconds(lambda: HIVModel(kaur, rng=1).run_model(), 7)
    yield Row("`HIVModel.run_model()`", f"{watched:.3g} s", peer, f"{plain / watched:.1f}x", "")


def whole_command() -> Iterator[Row]:
    job = [*HIVABM, "compare", "kaur-endemic", "--engine", "counts", "--workers", 1, "--quiet"]
    process(*job, "--runs", 1)  # compiles
    peer = in_rebop(experiments.scenario("kaur-endemic"))
    ours, theirs = in_turn(
        lambda: process(*job, "--runs", 8000)[0],
        lambda: 20 * seconds(lambda: [peer(seed) for seed in range(400)], 1)[0],
    )
    scaled = f"rebop {theirs:.0f} s (400 timed, x 20)"
    yield Row(
        "`compare`, 8,000 runs, whole command",
        f"{ours:.1f} s",
        scaled,
        f"{theirs / ours:.1f}x",
        "15x",
    )


def outbreaks() -> Iterator[Row]:
    options = {"index": "I_m", "runs": 100_000, "seed": 1, "workers": 1, "progress": False}
    ours, _ = seconds(lambda: experiments.extinction("kaur-endemic", **options))
    peer = in_rebop(one_case(experiments.scenario("kaur-endemic"), "I_m"), steps=1)
    theirs = 200 * seconds(lambda: [peer(seed) for seed in range(500)], 1)[0]
    scaled = f"rebop {theirs:.0f} s (500 timed, x 200)"
    yield Row(
        "100,000 single-case outbreaks", f"{ours:.3g} s", scaled, f"{theirs / ours:.0f}x", "20x"
    )


def delhi() -> Iterator[Row]:
    case = experiments.scenario("rahman-endemic")
    ours, theirs = in_turn(
        lambda: engine_seconds(case, "arrays", 1, 1)[0],
        lambda: seconds(lambda: in_rebop(case)(1), 1)[0],
    )
    peer, target = f"rebop, counts alone {theirs:.3g} s", "at most 2x"
    yield Row(
        "`arrays`, 9.4 million people",
        f"{ours:.3g} s",
        peer,
        f"{ours / theirs:.1f}x the time",
        target,
    )
    _, megabytes, printed = process(sys.executable, "-c", _DELHI)
    ours = float(printed)
    result = f"{ours / theirs:.1f}x the time, {megabytes:.0f} MB"
    yield Row("the same, logging everyone's history", f"{ours:.3g} s", peer, result, "1 GB")
