"""How the time to read pasted equations grows with their number."""

import sys
import time
from collections.abc import Iterator

import hivabm
from benchmarks.measure import Row, process


def towns(count: int) -> tuple[list[str], list[str], dict[str, int]]:
    """SIR in towns round a ring, each with its own total."""
    lines, towns = [], range(count // 3)
    for i in towns:
        j = (i + 1) % len(towns)
        force = f"(b I{i} + c I{j})/N{i}"
        lines += [
            f"N{i} = S{i} + I{i} + R{i}",
            f"S{i}' = mu N{i} - {force} * S{i} - mu S{i}",
            f"I{i}' = {force} * S{i} - (g + mu) I{i}",
            f"R{i}' = g I{i} - mu R{i}",
        ]
    return lines, [f"I{i}" for i in towns], {"I0": 5} | {f"S{i}": 1000 for i in towns}


def ages(count: int) -> tuple[list[str], list[str], dict[str, int]]:
    """SIR in age bands, with one total for everyone."""
    bands = range(count // 3)
    lines = ["N = " + " + ".join(f"{x}{i}" for i in bands for x in "SIR")]
    for i in bands:
        older = {x: f"+ c {x}{i - 1}" if i else "+ mu N" * (x == "S") for x in "SIR"}
        lines += [
            f"S{i}' = - b S{i} I{i}/N - (mu + c) S{i} {older['S']}",
            f"I{i}' = b S{i} I{i}/N - (g + mu + c) I{i} {older['I']}",
            f"R{i}' = g I{i} - (mu + c) R{i} {older['R']}",
        ]
    return lines, [f"I{i}" for i in bands], {"I0": 5} | {f"S{i}": 1000 for i in bands}


def stages(count: int) -> tuple[list[str], list[str], dict[str, int]]:
    """One chain of stages, all of which infect."""
    chain = [f"I{i}" for i in range(count - 1)]
    lines = [f"N = S + {' + '.join(chain)}", f"F = b ({' + '.join(chain)})/N"]
    lines += ["S' = mu N - F S - mu S", "I0' = F S - (g + mu) I0"]
    lines += [f"I{i}' = g I{i - 1} - (g + mu) I{i}" for i in range(1, count - 1)]
    return lines, chain, {"S": 1000, "I0": 5}


_SHAPES = {"towns": towns, "ages": ages, "stages": stages}


def seconds_to_read(shape: str, count: int) -> float:
    def read(count: int) -> None:
        lines, infected, start = _SHAPES[shape](count)
        values = {"b": 2, "c": 0.1, "g": 1, "mu": 0.02}
        text = "\n".join(lines)
        hivabm.scenario(
            hivabm.Model.from_equations(text, infected=infected, parameters=values, initial=start)
        )

    read(6)  # the imports
    began = time.perf_counter()
    read(count)
    return time.perf_counter() - began


def reading() -> Iterator[Row]:
    for shape in _SHAPES:
        few, many = (
            float(process(sys.executable, "-m", "benchmarks.reading", shape, count)[2])
            for count in (60, 600)
        )
        what = f"reading 600 equations of {shape}"
        yield Row(what, f"{many:.1f} s", f"60 of them: {few:.2f} s", f"{many / few:.0f} times")


if __name__ == "__main__":
    print(seconds_to_read(sys.argv[1], int(sys.argv[2])))
