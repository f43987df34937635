"""Okabe and Ito's colour-blind-safe colours, with one kept for each kind of person."""

MALES = "#0072B2"
FEMALES = "#009E73"
SEX_WORKERS = "#D55E00"
CLIENTS = "#E69F00"
EVERYONE = "#CC79A7"
GENERAL = "#56B4E9"
SERIES = (MALES, SEX_WORKERS, FEMALES, EVERYONE, CLIENTS, GENERAL)

_BY_ROLE = {"sex workers": SEX_WORKERS, "clients": CLIENTS, "women": FEMALES, "men": MALES}


def colour_for(role: str | None, position: int) -> str:
    return _BY_ROLE.get(role or "", SERIES[position % len(SERIES)])
