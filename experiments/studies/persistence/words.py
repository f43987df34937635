"""Years and reservoirs in words, for the report and for the reasons why a time is withheld."""

from odes.theory.reservoirs import Reservoir


def rounded(value: float, digits: int = 3) -> str:
    if 1000 <= value < 1e7:
        return f"{float(f'{value:.{digits}g}'):,.0f}"
    return f"{value:.{digits}g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def apart(reservoir: Reservoir) -> str:
    names = reservoir.compartments
    listed = ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)
    few = f"only {100 * reservoir.share:.2g}%" if reservoir.share else "none"
    return (
        f"the infection has separate reservoirs that empty one at a time: {few} of the cases in "
        f"{listed} come from elsewhere"
    )
