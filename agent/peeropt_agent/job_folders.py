"""The state folder of a standing agent: a folder for each job, of which old ones are cleared."""

import re

from peeropt_core.atomic_files import Folder
from peeropt_proto.v1.coordinator_pb2 import Assignment

MAX_KEPT = 100

_NAME = re.compile(r"job-(\d+)-([0-9a-f]{8})")


def folder_name(assignment: Assignment) -> str:
    return f"job-{assignment.job_id:06d}-{assignment.queue:08x}"


def clear_others(state: Folder, assignment: Assignment) -> None:
    """Other jobs have ended, so their checkpoints go. The last `MAX_KEPT` keep their models."""

    def recency(found: re.Match[str]) -> tuple[bool, int]:
        return int(found[2], 16) == assignment.queue, int(found[1])

    others = (_NAME.fullmatch(name) for name in state.names() if name != folder_name(assignment))
    kept = 0
    for found in sorted(filter(None, others), key=recency, reverse=True):
        folder = state.child(found[0])
        for name in folder.names():
            if name.startswith("checkpoint-"):
                folder.remove(name)
        if kept < MAX_KEPT and folder.names():
            kept += 1
        else:
            state.remove_child(found[0])
