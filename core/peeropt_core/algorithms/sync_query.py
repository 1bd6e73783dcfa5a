"""How a sync point's question reaches the root, on a pass of its own or on an algorithm's."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.network import Message, Network
from peeropt_core.problems.base import Assessment, Problem

# Runs on the root. It takes the totals, and gives the point's assessment and a reply for all.
Judge: TypeAlias = Callable[..., tuple[Assessment | None, Message]]


class Check:
    """A method that sums the loss and gradient anyway does so through `total`, and the sync point
    then costs no pass. This class is the check between sync points, where nothing is decided.
    """

    due = False  # whether a sync point awaits the assessment

    def __init__(self, net: Network) -> None:
        self.net = net

    async def total(self, *terms: Array, then: Judge) -> Message:
        """Like `Network.total`. Until `then` has given an assessment, another call must follow."""
        return await self.net.total(*terms, then=lambda *totals: then(*totals)[1])

    async def assess(self, problem: Problem, point: Vector, own: Vector) -> None:
        """Assess the network's answer by the problem's own evidence. `own` is this agent's."""
        evidence = await problem.evidence(self.net, point, own)
        await self.total(*evidence, then=lambda *sums: (problem.judge(point, *sums), (np.ones(1),)))
