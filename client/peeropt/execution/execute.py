"""From a plan to its result, by either driver. The command line and Python both come here."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from peeropt.execution.local_run import LocalRun
from peeropt.local.fork_server import ForkServer
from peeropt.run_folder import files as run_folder
from peeropt.run_folder import locking
from peeropt.runs.held_out_rows import check_test_file, read_test_rows
from peeropt.runs.plan import Plan
from peeropt.runs.result import Result, result_of
from peeropt_core.data.schema import Schema
from peeropt_core.errors import InputError
from peeropt_core.job.spec import Job
from peeropt_core.run_records import Progress
from peeropt_proto.address import Address


@dataclass(frozen=True)
class Choices:
    """How to run a job, as against what the job is."""

    out: Path | None = None
    simulate: bool = False
    resume: bool = False
    overwrite: bool = False
    plugins: Sequence[str] = ()
    page: str | None = None  # where to serve the live page


def run_plan(
    plan: Plan,
    choices: Choices,
    observe: Callable[[Progress], None] = lambda progress: None,
    fork_server: ForkServer | None = None,
) -> Result:
    job, out = plan.job, choices.out
    if choices.simulate and (choices.resume or job.faults):
        raise InputError(
            "The simulator has neither faults nor checkpoints. Use processes, or peeropt chaos."
        )
    if choices.page is not None and (
        choices.simulate or not Address.parse(choices.page).is_loopback
    ):
        raise InputError(
            "The live page of a local run needs real processes and a loopback address, "
            "such as 127.0.0.1:8080."
        )
    if choices.resume and out is None:
        raise InputError("To resume, name the folder of the run.")

    def execute(state: Path | None) -> Result:
        if choices.simulate:
            record, model = plan.simulate(lambda progress, point: observe(progress))
            return result_of(job, plan.blueprint, record, model, simulated=True)
        local = LocalRun(plan, observe, state, choices.plugins, choices.page)
        record, model = local.run(fork_server)
        return result_of(job, plan.blueprint, record, model, faults=local.faults)

    return scored_and_saved(job, choices, execute, plan.schema)


def scored_and_saved(
    job: Job,
    choices: Choices,
    execute: Callable[[Path | None], Result],
    schema: Schema | None = None,
) -> Result:
    """Claim the run folder, `execute` with the folder for its state, and finish the result."""
    check_test_file(job, schema)
    out = choices.out
    holding = (
        locking.claim(out, resume=choices.resume, overwrite=choices.overwrite)
        if out
        else nullcontext()
    )
    with holding as state:
        result = execute(state)
        try:
            if (model := result.model) is not None and job.data.test is not None:
                result = replace(result, test=model.score(read_test_rows(job, model.schema)))
        finally:  # a bad test file must not cost the model
            if out is not None:
                run_folder.save(result, out)
    return result
