"""The queue's values as messages, and back."""

from typing import Any, TypeVar

import msgspec
from msgspec.structs import asdict

from peeropt_core.errors import InputError
from peeropt_core.queue_records import JobView, QueueView, SiteView
from peeropt_core.run_records import Cost, Progress
from peeropt_proto.array_codec import Refused
from peeropt_proto.v1 import queue_pb2 as pb

MAX_SUBMISSION_BYTES = 4 << 20

V = TypeVar("V", bound=msgspec.Struct)


def check_size(submission: pb.Submission) -> None:
    if (size := submission.ByteSize()) > MAX_SUBMISSION_BYTES:
        raise InputError(
            f"The job and its graph take {size / (1 << 20):.1f} MiB, and the limit is "
            f"{MAX_SUBMISSION_BYTES >> 20} MiB. Name a topology instead of listing its links."
        )


def job_message(job: JobView) -> pb.JobStatus:
    return pb.JobStatus(**asdict(job))


def job_in(message: pb.JobStatus) -> JobView:
    return _value(JobView, message, sites=tuple(message.sites))


def queue_message(view: QueueView) -> pb.QueueStatus:
    sites = [pb.SiteStatus(**asdict(site)) for site in view.sites]
    return pb.QueueStatus(sites=sites, jobs=map(job_message, view.jobs))


def queue_in(message: pb.QueueStatus) -> QueueView:
    sites = tuple(_value(SiteView, site) for site in message.sites)
    return QueueView(sites, tuple(map(job_in, message.jobs)))


def progress_message(progress: Progress) -> pb.SyncFigures:
    figures = asdict(progress) | asdict(progress.cost)
    return pb.SyncFigures(**{f.name: figures[f.name] for f in pb.SyncFigures.DESCRIPTOR.fields})


def progress_in(message: pb.SyncFigures) -> Progress:
    cost = _value(Cost, message, messages=tuple(message.messages), bytes=tuple(message.bytes))
    return _value(Progress, message, cost=cost)


def _value(kind: type[V], message: Any, **given: Any) -> V:
    """From the message's fields of the same names."""
    fields = {field.name: getattr(message, field.name) for field in message.DESCRIPTOR.fields}
    try:
        return msgspec.convert(fields | given, kind)
    except msgspec.ValidationError as error:
        raise Refused(f"a message is malformed ({error})") from None
