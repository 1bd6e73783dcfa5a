"""Methods in which one token walks the graph, and only the agent that holds it works.

An iteration is one visit. The first array of every message says what the message is: the token,
by the number of the visit that it is due for, or a halt.

Only the holder knows when a span of iterations is over. It keeps the token, and floods a halt
over the spanning tree. Links keep their order, so whatever a tree neighbour sends next arrives
behind the halt. Where no sync point follows, the token goes on at once and may overtake the halt
on another link. It then waits in the state until its visit falls within the span.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.arrays import Vector
from peeropt_core.network import Exchange, Purpose

Route = Literal["uniform", "metropolis"]

_HALT = -1


@dataclass(kw_only=True)
class WalkState:
    token: Vector  # stale unless `held`
    held: bool
    due: int = 0  # the token's next visit, or 0 for whichever comes first
    bound_for: int  # the rank that makes that visit


State = TypeVar("State", bound=WalkState)


class Walk(Algorithm[State]):
    """Subclasses have the option `walk`, a `Route`.

    They write `start`, which builds its state with `launch`, and `step`, which is the holder's
    visit and replaces `state.token`.
    """

    max_iterations = 2_000_000

    def launch(self, token: Vector) -> dict[str, Any]:
        """The fields of `WalkState` for a token that sets out from the tree's root."""
        # A halt and a sync point take up to seven messages an agent, and a visit takes one.
        self.check_every = 100 * self.net.agents
        return {"token": token, "held": self.net.place.parent is None, "bound_for": self.net.rank}

    @abstractmethod
    async def step(self, state: State, t: int) -> None:
        """The holder's visit."""

    def point(self, token: Vector) -> Vector:
        """The model that the token stands for."""
        return token

    def iterate(self, state: State) -> Vector:
        """What this agent last saw of the model."""
        return self.point(state.token)

    async def answer(self, state: State) -> Vector:
        own = self.point(state.token) if state.held else np.zeros(self.problem.size)
        (x,) = await self.net.total(own)
        return x

    async def advance(self, state: State, done: int, until: int) -> None:
        net = self.net
        while True:
            if state.held and (t := max(state.due, done + 1)) <= until:
                if state.bound_for != net.rank:
                    state.held = False
                    await net.send(state.bound_for, np.array([t]), state.token)
                    continue
                await self.step(state, t)
                state.due, state.bound_for = t + 1, self._next_holder(t)
                if t == until:
                    return await self._halt(heard_from=None)
                continue
            sender, (head, *body) = await net.listen()
            if head[0] == _HALT:
                return await self._halt(heard_from=sender)
            (state.token,) = body
            state.held, state.due, state.bound_for = True, int(head[0]), net.rank

    def _next_holder(self, t: int) -> int:
        place = self.net.place
        if not place.neighbours:
            return place.rank
        choice, chance = self.random(t).random(2)
        k = int(choice * len(place.neighbours))
        # Declining some moves to busier agents makes the walk visit all agents equally often.
        if self.options.walk == "metropolis" and chance * place.degrees[k] >= len(place.neighbours):
            return place.rank
        return place.neighbours[k]

    async def _halt(self, heard_from: int | None) -> None:
        place = self.net.place
        onward = tuple(
            j for j in (place.parent, *place.children) if j is not None and j != heard_from
        )
        if onward:
            with self.net.counting_as(Purpose.SYNC):
                await Exchange((np.array([_HALT]),), onward, ())
