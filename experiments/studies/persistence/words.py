"""Reservoirs in words, for the report and for the reasons why a time is withheld."""

from odes.theory.reservoirs import Reservoir


def apart(reservoir: Reservoir) -> str:
    names = reservoir.compartments
    listed = ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)
    few = f"only {100 * reservoir.share:.2g}%" if reservoir.share else "none"
    return (
        f"the infection has separate reservoirs that empty one at a time: {few} of the cases in "
        f"{listed} come from elsewhere"
    )
