"""A plugin may shadow a built-in name, so the parties to a run compare what its names mean."""

from collections.abc import Collection
from typing import Any

from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.constraints import CONSTRAINTS
from peeropt_core.errors import Declined
from peeropt_core.job.spec import Job
from peeropt_core.losses import LOSSES
from peeropt_core.registry import Registry


def names_in(job: Job) -> list[tuple[Registry[Any], str]]:
    """Each name by which the job refers to code, with the registry that gives it its meaning."""
    names: list[tuple[Registry[Any], str]] = [
        (ALGORITHMS, job.algorithm.name),
        (LOSSES, job.problem.loss),
    ]
    return [*names, (CONSTRAINTS, job.problem.constraint)] if job.problem.constraint else names


def shadowed_in(job: Job) -> list[str]:
    """Those that mean a plugin in this process although they are built in, as "loss huber"."""
    return [f"{kind.what} {name}" for kind, name in names_in(job) if kind.is_shadowed(name)]


def check_agreement(job: Job, at_coordinator: Collection[str]) -> None:
    """Decline a job in which this site would run other code than the coordinator means."""
    here = shadowed_in(job)
    if name := min({*here} ^ {*at_coordinator}, default=None):
        own, theirs = ("a plugin", "built in") if name in here else ("built in", "a plugin")
        raise Declined(
            f"The {name} is {own} at this site, but {theirs} at the coordinator. Load the plugin "
            "everywhere or nowhere, or register it under another name."
        )
