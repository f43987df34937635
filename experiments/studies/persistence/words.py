"""Pockets in words, for the report and for the reasons why a time is withheld."""

from odes.theory.subpopulations import Pocket


def apart(pocket: Pocket) -> str:
    names = pocket.compartments
    listed = ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
    few = f"only {100 * pocket.share:.2g}%" if pocket.share else "none"
    return (
        f"the infection has separate pockets that empty one at a time: {few} of the cases in "
        f"{listed} come from elsewhere"
    )
