"""What a column's heading says that it holds."""

import functools
import re
from collections.abc import Iterator

from experiments.surveys.reading import (
    EVENTS,
    INCIDENCE,
    INFECTIONS,
    PEOPLE,
    PREVALENCE,
    STAGE,
)

_COUNT = r"(n|no|num|number|total|count)( of)?( people| persons)?"
_OF_A_BOUND = r"95|percent|hiv|prev|prevalence|incidence|ci|cl|ui|conf|confidence|interval|bound"
_OF_A_BOUND += "|limit|estimate|est|value|p|of|uncertainty|numeric"
_BOUND = rf"(({_OF_A_BOUND}) )*({{}})( ({_OF_A_BOUND}))*"
_SIZE = r"(estimated )?(population|group) size( estimates?)?|size estimates?|pse"
# Beside the roles that a user can name, there are `n`, which goes by what else there is; `sex`;
# `interval` and `fraction`, which hold two numbers; `unit`; and some that stand in for others.
_FORMS = {
    "year": r"(survey |calendar |study )?(years?|yr|annee|ano)( of (survey|study))?( label)?",
    "date": r"(survey |study )?(date|period|time|time period)( of (survey|study))?",
    "group": (
        r"(risk |key |sub |target |study )?(population|pop|group|kp)( group| type)?"
        r"|sub(group|population)"
    ),
    "sex": r"sex|gender",
    "n": r"n",
    "fraction": r"(hiv )?(positive |pos )?(n n|positive tested)( percent)?",
    "positive": rf"({_COUNT} )?(tested )?(hiv )?(sero)?(positives?|pos|infected|cases|numerator)"
    rf"( {_COUNT})?|new infections|seroconversions|n percent|(hiv )?positive n percent",
    "tested": rf"({_COUNT} )?(hiv )?(tested|sampled|examined)( for hiv)?( {_COUNT})?"
    r"|(effective )?sample( size)?( n)?|denominator( unweighted)?|(total|unweighted) n"
    r"|n (total|unweighted|eff)|ess|person years|py",
    "lower": _BOUND.format("lower|low|lo|lcl|lci|lb|ll|l|lwr|l95|q2 5"),
    "upper": _BOUND.format("upper|high|hi|ucl|uci|ub|ul|u|upr|u95|q97 5"),
    "interval": r"(95 )?(percent )?(ci|ui|confidence interval)( 95)?( percent)?",
    "se": _BOUND.format("se|stderr|std err|std error|standard error"),
    "design_effect": r"design effect|deff",
    "design_factor": r"deft|design factor",
    "measure": r"measure",
    "unit": r"units?( of (measure|measurement))?( name)?",
    "value": rf"(point |data |obs |numeric )?(value|estimate|est)|count|{_SIZE}",
    "any_value": r"mean|p|rate|hiv|number|people",
    "total": r"total",
}
_ESTIMATE = (
    r"\b(prevalence|prev|seroprevalence|positivity|percent|proportion|share|incidence|coverage)\b"
)
_OF_OTHER_THINGS = (
    r"\b(syphilis|hsv|hcv|hbv|hepatitis|tb|sti|gonorrh\w+|chlamydia|condoms?"
    r"|malaria|gono|herpes|trichomon\w+|hpv|hbsag|tuberculosis|stis|covid"
    r"|response|refus\w+|circumcis\w+|suppress\w+|change|aware\w*)\b"
)
# An estimate's heading has only such words. With any other, it may be of something else.
_OF_HIV = (
    r"hiv\w*|aids|(sero)?(prev\w*|positiv\w+|incidence)|pos|infect\w+|percent|proportion|share|rate"
    r"|coverage|art|arv|on|treatment|(un)?(weighted|adjusted)|adj|crude|rds|observed|est\w*|point"
    r"|mean|median|value|survey|overall|total|all|among|in|of|the|per|ci|ui|n|x|py|pyar|person"
    r"|years?|yrs|aged?s?|to|thousand|annual|adults?|(fe)?males?|(wo)?men|f?sws?|sex|workers?"
    r"|clients?|general|population|\d+k?"
)
_NOT_AN_ESTIMATE = (
    r"\b(lower|low|upper|high|lb|ub|lcl|ucl|se|sd|min|max|var|variance|rank|source)\b"
)


@functools.lru_cache(maxsize=10_000)
def words(heading: str) -> str:
    """In lower case with single spaces, so that `CILow`, `ci_low` and `CI (low)` are alike."""
    text = re.sub(r"\bFSWs\b", "fsws", heading)
    text = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[a-zA-Z]{2})(?=95)", " ", text
    )
    text = re.sub(r"\+ ?ve\b|(?<=hiv) ?\+", " positive ", text.casefold().replace("%", " percent "))
    text = text.translate(str.maketrans("éñ#", "enn"))
    text = re.sub(
        r"\b(percentage|per cent|pct|perc)\b|per 100( py| person.years)?\b",
        "percent",
        text.replace("_", " "),
    )
    return " ".join(re.findall(r"[a-z0-9]+", text))


@functools.lru_cache(maxsize=10_000)
def role_of(heading: str) -> str | None:
    text = words(heading)
    if role := next((role for role, form in _FORMS.items() if re.fullmatch(form, text)), None):
        return role
    if not re.search(_ESTIMATE, text) or re.search(f"{_OF_OTHER_THINGS}|{_NOT_AN_ESTIMATE}", text):
        return None
    if all(re.fullmatch(_OF_HIV, word) for word in text.split()):
        return estimate_role(heading)
    return "any_value" if re.search(r"\bhiv\b", text) and measure_in(heading) else None


def estimate_role(heading: str) -> str:
    """The 95% of an interval says nothing of the units."""
    return "percent" if re.search(r"(?<!95 )\bpercent\b", words(heading)) else "prevalence"


def unit_in(text: str) -> float | None:
    """The whole that it says its numbers are out of: 100 for percent, and 1 for proportions.

    A figure such as "95%" or "a response of 85%" is no unit.
    """
    text = re.sub(r"(?<=\d)[,.' ](?=000)", "", text.casefold().replace("_", " "))
    if match := re.search(r"(?:\bper|/) ?(10{2,6}(?!\d)k?|10\^\d|thousand|hundred)", text):
        written = match[1].replace("10^", "1e").replace("k", "000")
        return float({"thousand": "1000", "hundred": "100"}.get(written, written))
    if "\u2030" in text:
        return 1000.0
    if re.search(r"(?<![\d.])(?<!\d )(%|\bper ?cent|\bpct\b)", text):
        return 100.0
    return 1.0 if re.search(r"\b(proportions?|fractions?|shares)\b", text) else None


def splits(heading: str) -> Iterator[tuple[str, str]]:
    """Each way to take it as what it is about and a role, as in "clients lower"."""
    parts = words(heading).split()
    for cut in range(1, len(parts)):
        first, last = " ".join(parts[:cut]), " ".join(parts[cut:])
        for about, rest in ((first, last), (last, first)):
            bare = re.sub(rf"{_ESTIMATE}|\b(hiv|positive|among|in|95|ci|ui)\b", "", rest).strip()
            if (role := role_of(rest)) and not (bare and role in ("prevalence", "percent")):
                yield about, role


def measure_in(text: str) -> str | None:
    """The one that a heading or a cell names, if any."""
    for prefix in (STAGE, EVENTS):
        if text.casefold().startswith(prefix):
            return prefix + text[len(prefix) :].strip()
    text = words(text)
    if re.fullmatch(rf"people|{_SIZE}", text):
        return PEOPLE
    if re.fullmatch(r"(number of )?(new )?(hiv )?infections", text):
        return INFECTIONS
    if re.search(_OF_OTHER_THINGS, text):
        return None
    if re.search(r"\b(incidence|person years|py|seroconversions)\b", text):
        return INCIDENCE
    if re.search(r"\b(art|arv|antiretroviral\w*|treatment)\b", text):
        return STAGE + "on ART"
    return PREVALENCE if re.search(r"\b(sero)?prev(alence)?\b|^hiv$", text) else None


def is_of_something_else(text: str) -> bool:
    return bool(re.search(_OF_OTHER_THINGS, words(text)))
