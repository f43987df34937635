"""The manual's table of what each engine supports: `python -m manual.engines`."""

from abm.shared.engine import ENGINES, Feature


def table() -> str:
    engines = ENGINES.values()
    rows = {"exact runs": [engine.exact for engine in engines]}
    rows |= {each.value: [each in engine.supports for engine in engines] for each in Feature}
    lines = [["", *(f"`{name}`" for name in ENGINES)], ["---"] * (len(ENGINES) + 1)]
    lines += [[name, *("yes" if has else "no" for has in row)] for name, row in rows.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    print(table())
