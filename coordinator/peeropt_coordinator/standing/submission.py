"""From what an analyst sends to a checked job and its network. No path in a job is ever opened."""

import contextlib
import re
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path, PurePath

from msgspec.structs import replace

from peeropt_core.algorithms.selection import settle_submitted
from peeropt_core.errors import InputError, RunError
from peeropt_core.graphs.epoch_graph import Blueprint, blueprint
from peeropt_core.graphs.weights import RULES
from peeropt_core.job.spec import Job, parse_job
from peeropt_proto.queue_messages import check_size
from peeropt_proto.v1 import queue_pb2 as pb

_MAX_TITLE = 60


def job_in(submission: pb.Submission) -> Job:
    """Without faults: only a local run can inject them."""
    check_size(submission)
    try:
        tables = tomllib.loads(submission.job_toml)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"The job is not valid TOML: {error}.") from None
    return replace(parse_job(tables), faults=())


def settled(job: Job, *, masks_expected: bool) -> Job:
    """Under masks `auto` may choose otherwise. If nothing fits them, a site will say so."""
    if masks_expected and job.algorithm.name == "auto":
        with contextlib.suppress(InputError):
            job = replace(job, algorithm=settle_submitted(job.with_masks()).algorithm)
    return settle_submitted(job)


def title_of(job: Job) -> str:
    """Enough to tell jobs apart in a list. Every site can see it."""
    if not job.problem.kind.fits_model:
        return job.problem.loss
    formula = f": {' '.join(job.data.formula.split())}" if job.data.formula else ""
    title = f"{job.problem.loss} by {job.algorithm.name}{formula}"
    return title if len(title) <= _MAX_TITLE else f"{title[: _MAX_TITLE - 1]}…"


def takes_all_sites(job: Job) -> bool:
    """Whether nothing in the job says how many agents it has."""
    spec = job.network
    given = (job.agents, spec.names, spec.edges, spec.graph)
    return all(value is None for value in given) and spec.weights in RULES


def blueprint_for(job: Job, submission: pb.Submission, present: Sequence[str]) -> Blueprint:
    spec = job.network
    if takes_all_sites(job):
        if not present:
            raise RunError(
                "No site is connected. Start them with peeropt agent --serve, "
                "or have the job wait for them with network.agents or network.names."
            )
        return blueprint(spec, len(present), job.seed)
    with tempfile.TemporaryDirectory() as scratch:
        if spec.graph is not None:
            spec = replace(spec, graph=_unpack(submission.graph, Path(scratch, "graph")))
        if spec.weights not in RULES:
            spec = replace(spec, weights=_unpack(submission.weights, Path(scratch, "weights")))
        try:
            return blueprint(spec, job.agents, job.seed)
        except InputError as error:
            raise InputError(str(error).replace(f"{scratch}/", "")) from None


def _unpack(file: pb.File, stem: Path) -> str:
    """The file's suffix tells its format."""
    if not file.data:
        raise InputError(f"network.{stem.name} names a file that did not come with the job.")
    suffix = PurePath(file.name).suffix
    path = stem.with_suffix(suffix if re.fullmatch(r"\.\w{1,10}", suffix) else ".txt")
    path.write_bytes(file.data)
    return str(path)
