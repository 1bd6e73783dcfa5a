"""The papers' experiments, which are the TOML files in papers/.

A file may be `like` another, and its `[quick]` table shrinks it. Either lays its keys over the
others, table by table. A file whose name begins with _ only holds what several share.
"""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import msgspec

from peeropt.experiments.claims import Claim
from peeropt.experiments.plots import Panel
from peeropt_core.errors import unknown
from peeropt_core.job_section import Section

Tables = dict[str, Any]

_FOLDER = files("peeropt.experiments") / "papers"


class Run(Section, frozen=True):
    """A variation of the experiment's job."""

    algorithm: Tables
    problem: Tables = msgspec.field(default_factory=dict)
    stop: Tables = msgspec.field(default_factory=dict)
    factor: float = 1.0  # on the step or β that the algorithm would derive
    bounds: float | None = None  # the step, in units of the bound in DGD's Theorem 1
    search: bool = False
    by_column: bool = False  # give each agent the ratings of whole columns


class Experiment(Section, frozen=True):
    """The runs behind one of a paper's figures, with the claims that the paper draws from it."""

    title: str
    paper: str
    source: str  # a generator in synthetic_data.py, or a data set in real_data.py
    job: Tables
    runs: dict[str, Run]
    panels: list[Panel]
    claims: dict[str, Claim]
    data: Tables = msgspec.field(default_factory=dict)  # the source's arguments
    notes: tuple[str, ...] = ()  # how it differs from the paper


def names() -> list[str]:
    found = (entry.name for entry in _FOLDER.iterdir())
    return sorted(name.removesuffix(".toml") for name in found if not name.startswith("_"))


def load(name: str, *, quick: bool = False) -> Experiment:
    if name not in names():
        raise unknown("experiment", name, names())
    tables = _tables(name)
    smaller = tables.pop("quick")
    return msgspec.convert(overlaid(tables, smaller) if quick else tables, Experiment)


def overlaid(base: Mapping[str, Any], top: Mapping[str, Any]) -> Tables:
    """`base` with the keys of `top` laid over it, table by table."""
    both = dict(base)
    for key, value in top.items():
        nested = isinstance(value, Mapping) and key in base
        both[key] = overlaid(base[key], value) if nested else value
    return both


def _tables(name: str) -> Tables:
    tables = tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    return overlaid(_tables(tables.pop("like")), tables) if "like" in tables else tables
