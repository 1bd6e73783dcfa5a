"""The states of a run at the coordinator, and every transition between them.

    JOINING     some agent has yet to arrive and read its data. It has `recovery.join_patience`.
    STARTING    all are ready, and have been asked which checkpoints they hold.
    RUNNING     all members work on the current epoch.
    WAITING     a member is missing from a run under way. It has `recovery.patience`.
    RECOVERING  the members have been told to stop and say which checkpoints they hold.
    STOPPING    the members have been asked to save and finish at their next sync point.
    ENDED       every member has finished, or the run has failed or been stopped.

The conductor turns what it knows into a `Trigger`, looks up the next state here, and then does that
state's work. A member that merely reconnects, still working on the current epoch, takes the run
from WAITING straight back to RUNNING and disturbs nobody.
"""

from enum import Enum, auto

from peeropt_coordinator.journal import Journal


class RunState(Enum):
    JOINING = auto()
    STARTING = auto()
    RUNNING = auto()
    WAITING = auto()
    RECOVERING = auto()
    STOPPING = auto()
    ENDED = auto()


class Trigger(Enum):
    AGENT_MISSING = auto()  # and the patience with it has not run out
    EPOCH_NEEDED = auto()  # a member is idle or lost, a link is dead, or a newcomer is ready
    ALL_WORKING = auto()  # on the current epoch, which may have been opened just now
    STOP_ASKED = auto()
    ENDING_KNOWN = auto()


_BEFORE_THE_START = {
    Trigger.AGENT_MISSING: RunState.JOINING,
    Trigger.EPOCH_NEEDED: RunState.STARTING,
    Trigger.ALL_WORKING: RunState.RUNNING,
    Trigger.STOP_ASKED: RunState.STOPPING,
    Trigger.ENDING_KNOWN: RunState.ENDED,
}
_UNDER_WAY = {
    Trigger.AGENT_MISSING: RunState.WAITING,
    Trigger.EPOCH_NEEDED: RunState.RECOVERING,
    Trigger.ALL_WORKING: RunState.RUNNING,
    Trigger.STOP_ASKED: RunState.STOPPING,
    Trigger.ENDING_KNOWN: RunState.ENDED,
}

# A trigger that a state does not list leaves the run in that state.
_TRANSITIONS: dict[RunState, dict[Trigger, RunState]] = {
    RunState.JOINING: _BEFORE_THE_START,
    RunState.STARTING: _BEFORE_THE_START,
    RunState.RUNNING: _UNDER_WAY,
    RunState.WAITING: _UNDER_WAY,
    RunState.RECOVERING: _UNDER_WAY,
    RunState.STOPPING: {Trigger.ENDING_KNOWN: RunState.ENDED},
    RunState.ENDED: {},
}


def first_state(journal: Journal) -> RunState:
    """After a crash the agents are still there. After a stop they must all be started again."""
    if not journal.epoch or journal.resumable:
        return RunState.JOINING
    return RunState.ENDED if journal.over else RunState.WAITING


def next_state(state: RunState, trigger: Trigger) -> RunState:
    return _TRANSITIONS[state].get(trigger, state)
