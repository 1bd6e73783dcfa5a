"""A standing coordinator's queue in one line."""

from peeropt_core.formatting import counted
from peeropt_core.queue_records import QueueView


def queue_counts(view: QueueView) -> str:
    present = sum(site.state != "away" for site in view.sites)
    queued = sum(job.state == "queued" for job in view.jobs)
    return f"{counted(present, 'site')} connected, {counted(queued, 'job')} queued"
