"""When an epoch saves a checkpoint, and when it may delete one."""

import asyncio
from collections.abc import Callable
from functools import partial

from peeropt_agent.checkpoints import Checkpoints, Key
from peeropt_agent.worker_thread import Worker
from peeropt_core.solver.loop import Synced

# Work this many times as long as the last checkpoint took before making another.
_WORK_PER_SAVE = 50
_SHORTEST_PERIOD = 1.0
# The first is not left to the clock, or a quick run would never have one.
_FIRST_ITERATION = 25


class CheckpointPolicy:
    """Keeps the two newest checkpoints that all agents are known to hold, and the latest."""

    def __init__(
        self,
        checkpoints: Checkpoints,
        disk: Worker,
        era: int,
        period: float | None,
        warn: Callable[[str], None],
    ) -> None:
        self._checkpoints = checkpoints
        self._disk = disk
        self._era = era
        self._period = period
        self._warn = warn
        self._clock = asyncio.get_running_loop().time
        self._next = self._clock() + (_SHORTEST_PERIOD if period is None else period)
        self._tried = False
        self._unconfirmed: Key | None = None
        self._confirmed: Key | None = None
        self.failed = False

    def due(self, iteration: int) -> bool:
        return self._clock() >= self._next or (not self._tried and iteration >= _FIRST_ITERATION)

    async def after_sync(self, synced: Synced) -> None:
        began, obsolete = self._clock(), None
        last, self._unconfirmed = self._unconfirmed, None
        # Each agent saves before it goes on, so this sync point has heard how the last save went.
        if last and synced.verdict.all_saved:
            obsolete, self._confirmed = self._confirmed, last
        try:
            if obsolete:
                await self._disk.run(partial(self._checkpoints.prune, obsolete))
            if last and not synced.verdict.all_saved:  # or one full disk would fill the others
                await self._disk.run(partial(self._checkpoints.remove, last))
            if synced.snapshot is None:
                return
            self._tried = True
            self._unconfirmed = Key(self._era, synced.snapshot.iteration)
            await self._disk.run(partial(self._checkpoints.save, self._era, synced.snapshot))
            self.failed = False
        except OSError as error:
            if not self.failed:
                self._warn(f"cannot save checkpoints ({error.strerror}); the older ones are kept")
            self.failed = True
        ended = self._clock()
        paced = max(_SHORTEST_PERIOD, _WORK_PER_SAVE * (ended - began))
        self._next = ended + (paced if self._period is None else self._period)
