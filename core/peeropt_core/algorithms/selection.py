"""Matching an algorithm to a job, and filling in the defaults that follow from it."""

from msgspec.structs import fields, replace

from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.errors import InputError, unknown
from peeropt_core.graphs.spec import Graphs
from peeropt_core.job.spec import AlgorithmSpec, Job
from peeropt_core.job_section import parse_section, section_table
from peeropt_core.masking.party import MIN_AGENTS

# Where a problem's first choice does not fit, `auto` takes the first of these that does. A job's
# checkpoints are known by its method, so a new one goes after those that the job may have had.
# On non-convex losses nids needs about half the rounds of p2d2, and lbfgs is for masked sums. defw
# is left with matrices to complete, and dgd with basis pursuit. diging and push-pull are reached
# only on links that change or point one way.
_FALLBACKS = ("nids", "lbfgs", "defw", "diging", "push-pull", "dgd")
_ASSUMES = {Graphs.FIXED: "a fixed, symmetric W", Graphs.CHANGING: "links that work both ways"}


def settle(job: Job) -> Job:
    """The job with a named algorithm that fits it, checked options and a stopping rule."""
    if not job.problem.kind.fits_model:
        raise InputError("That loss fits no model. Use peeropt describe, with standing services.")
    if job.problem.tuned and job.network.kind is not Graphs.FIXED:
        raise InputError(
            "Cross-validation sums along a tree, so it cannot run on links that point one way or "
            f"change. Give a number for problem.{job.problem.tuned}."
        )
    name = _best(job) if job.algorithm.name == "auto" else job.algorithm.name
    kind = ALGORITHMS[name]
    options = parse_section(kind.Options, job.algorithm.options, "algorithm")
    if objection := kind.objection(job):
        raise InputError(f"{name} does not fit this problem: it needs {objection}. {_others(job)}")
    if kind.graphs < job.network.kind and not job.network.insist:
        raise InputError(
            f"{name} does not fit this network: it assumes {_ASSUMES[kind.graphs]}. {_others(job)} "
            "To run a gossip method outside its theory, set network.insist = true."
        )
    job = replace(job, algorithm=AlgorithmSpec(name, job.algorithm.options))
    check_masks(job, job.agents)
    # Defaults stay out, so that an option added later does not change the job's digest.
    given = {
        key: val for key, val in section_table(options).items() if key in job.algorithm.options
    }
    unset = job.stop.tolerance is None and job.stop.refine is None
    stop = replace(
        job.stop,
        tolerance=kind.tolerance if job.stop.tolerance is None else job.stop.tolerance,
        max_iterations=job.stop.max_iterations or kind.max_iterations,
        refine=True if kind.refines and unset else job.stop.refine,
    )
    return replace(
        job,
        problem=replace(job.problem, intercept=job.problem.has_intercept),
        algorithm=AlgorithmSpec(name, given),
        stop=stop,
    )


def settle_submitted(job: Job) -> Job:
    """As `settle`, but a standing coordinator also takes jobs that need no algorithm."""
    if job.problem.kind.fits_model:
        return settle(job)
    job = replace(job, algorithm=AlgorithmSpec("sums"))
    check_masks(job, job.agents)
    return job


def needs_edges(job: Job) -> bool:
    return job.problem.kind.fits_model and ALGORITHMS[job.algorithm.name].needs_edges


def check_masks(job: Job, agents: int | None) -> None:
    """Refuse a masked job whose terms could not stay hidden. Its algorithm must be named."""
    if not job.privacy.masked:
        return
    if job.problem.kind.fits_model and not _runs_on_sums(name := job.algorithm.name):
        raise InputError(
            f"{name} cannot run on masked sums: its agents send each other their own vectors. "
            + _others(job)
        )
    if agents is not None and agents < MIN_AGENTS:
        raise InputError(
            f"Masked sums need at least {MIN_AGENTS} agents, and this job has {agents}. With "
            "fewer, a total gives the agents' own terms away."
        )
    if job.recovery.on_loss == "continue":
        raise InputError(
            'Masked sums need recovery.on_loss = "wait", since the totals with and without a lost '
            "agent would give its terms away."
        )


def _best(job: Job) -> str:
    if not job.algorithm.options:
        for name in (job.problem.kind.first_choice, *_FALLBACKS):
            if not ALGORITHMS.is_shadowed(name) and _fits(name, job):
                return name
        if job.privacy.masked:
            raise InputError("No method solves this problem on this network by masked sums alone.")
        raise InputError(
            "No algorithm is made for this problem on links that point one way or change. Use a "
            "smooth problem, or name a method and set network.insist = true."
        )
    # A step means something else to each method, so none is picked for an option's sake.
    key = next(iter(job.algorithm.options))
    keys = {
        name: [f.encode_name for f in fields(ALGORITHMS[name].Options)] for name in _fitting(job)
    }
    if takers := [name for name in keys if key in keys[name]]:
        raise InputError(
            f"algorithm.{key} needs algorithm.name. Name one of {', '.join(takers)}, "
            "or remove the option."
        )
    known = {"name"}.union(*keys.values())
    raise unknown("[algorithm] key", key, sorted(known))


def _fitting(job: Job) -> list[str]:
    return [name for name in ALGORITHMS.names() if _fits(name, job)]


def _fits(name: str, job: Job) -> bool:
    kind = ALGORITHMS[name]
    maskable = not job.privacy.masked or _runs_on_sums(name)
    return kind.objection(job) is None and kind.graphs >= job.network.kind and maskable


def _runs_on_sums(name: str) -> bool:
    """As far as can be told before it runs."""
    return ALGORITHMS.is_plugin(name) or ALGORITHMS[name].sums_only


def _others(job: Job) -> str:
    names = _fitting(replace(job, algorithm=AlgorithmSpec()))
    return f"These would: {', '.join(names)}." if names else "No method fits both."
