"""One spelling for a name, however it was typed: a Greek letter is the same as its spelt name."""

import re
import unicodedata

_SPELT = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho"
_SPELT += " sigma sigma tau upsilon phi chi psi omega"  # the first sigma is that which ends a word
_SMALL = {chr(ord("\N{GREEK SMALL LETTER ALPHA}") + i): n for i, n in enumerate(_SPELT.split())}
GREEK = _SMALL | {letter.upper(): name.title() for letter, name in _SMALL.items()}
LETTERS = {name: letter for letter, name in GREEK.items()}
_ACCENTS = {"\u0303": "tilde", "\u0302": "hat", "\u0304": "bar"}


def _marks(kind: str) -> str:
    """A pattern for a run of Unicode's subscripts, or of its superscripts."""
    blocks = (range(0xB2, 0x2E5), range(0x1D2C, 0x1D6B), range(0x2070, 0x209D), [0x2C7C])
    every = (chr(code) for block in blocks for code in block)
    return f"[{''.join(c for c in every if unicodedata.decomposition(c).startswith(kind))}]+"


_SUBSCRIPTS, _SUPERSCRIPTS = _marks("<sub>"), _marks("<super>")


def with_plain_names(text: str) -> str:
    """Subscripts as `_1`, superscripts as `^{2}`, and LaTeX's Greek letters as themselves."""
    text = re.sub(_SUBSCRIPTS, r"_{\g<0>}", re.sub(_SUPERSCRIPTS, r"^{\g<0>}", text))
    text = unicodedata.normalize("NFKD", text)
    text = re.sub(r"\\(?:var)?([A-Za-z]+)", lambda word: LETTERS.get(word[1], word[0]), text)
    text = re.sub(r"\\(?:math[a-z]{2,4}|text[a-z]{0,2}|operatorname)\s*\{([^{}]*)\}", r"\1", text)
    text = re.sub(r"\\(?:wide)?(tilde|hat|bar)\s*(?:\{\s*(\w)\s*\}|(\w))", r"\2\3_\1", text)
    text = re.sub("[\u0302-\u0304]", lambda accent: f"_{_ACCENTS[accent[0]]}", text)
    for _ in range(3):  # I_{h_{p}} is I_hp
        text = re.sub(
            r"\s*_\s*\{([\w\s,]*)\}", lambda m: "_" + re.sub(r"[\s,_]", "", m[1]) + " ", text
        )
    return text


def spelt(name: str) -> str:
    """In ASCII, as results have it."""
    plain = re.sub(r"\^\{?(\w+)\}?", r"_\1", re.sub(r"\s", "", with_plain_names(name)))
    return "".join(GREEK.get(character, character) for character in plain)


def loosely(name: str) -> str:
    """What `beta1`, `beta_1` and the same in Greek have in common."""
    return spelt(name).replace("_", "")
