"""What a study has found, and how that is to be shown."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from experiments.results.charts import Chart
from experiments.results.finding import Finding, Level
from experiments.results.tables import Style


def plain(value: Any) -> Any:
    """The value as strict JSON holds it: built-in types, and None for NaN or infinity."""
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype == float and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass
class Answer:
    """What a study has found, before the settings that every result shares are added."""

    heading: str
    summary: dict[str, Any] = field(default_factory=dict)  # the JSON keys
    findings: list[Finding] = field(default_factory=list)  # the same in words, the answer first
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    shown: dict[str, str] = field(default_factory=dict)  # the headline tables, and their captions
    columns: list[str] = field(default_factory=list)  # to print of the first, if not all
    charts: list[Chart] = field(default_factory=list)
    shares: list[str] = field(default_factory=list)  # the columns that are shown as percentages
    equations: list[tuple[str, str]] = field(default_factory=list)  # two sides each, in LaTeX
    latex: list[str] = field(default_factory=list)  # in place of the main table, for `Result.latex`


@dataclass(frozen=True)
class Layout:
    """How a result is shown: its headline tables with their captions, and its figures as data."""

    shown: dict[str, str] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    key: list[int] = field(default_factory=list)  # findings, by position
    cautions: list[int] = field(default_factory=list)
    shares: list[str] = field(default_factory=list)
    theory: str = ""  # its label
    equations: list[tuple[str, str]] = field(default_factory=list)
    latex: list[str] = field(default_factory=list)
    codes: list[str] = field(default_factory=list)  # by finding

    @classmethod
    def of(cls, answer: Answer, theory: str) -> "Layout":
        levels = list(enumerate(finding.level for finding in answer.findings))
        first = next((i for i, level in levels if level is not Level.LEAD), 0)
        key = [i for i, level in levels if level in (Level.LEAD, Level.KEY) or i == first]
        cautions = [i for i, level in levels if level is Level.CAUTION and i != first]
        return cls(
            answer.shown,
            plain(answer.charts),
            answer.columns,
            key,
            cautions,
            answer.shares,
            theory,
            plain(answer.equations),
            answer.latex,
            [finding.code for finding in answer.findings],
        )


@dataclass(repr=False, eq=False)
class Findings:
    """The part of a `Result` that is shown as text or as a page."""

    title: str
    summary: dict[str, Any]
    findings: list[str]
    tables: dict[str, pd.DataFrame]
    manifest: dict[str, Any]
    layout: Layout = field(default_factory=Layout)  # internal

    @property
    def varied(self) -> tuple[str, ...]:
        """Internal: the parameters that have columns of their own."""
        return tuple(self.manifest.get("settings", {}).get("vary") or ())

    @property
    def style(self) -> Style:
        """Internal: how its tables are shown."""
        return Style(self.varied, self.layout.shares, self.layout.theory)
