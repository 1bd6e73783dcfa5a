"""A plugin whose iteration is one round of gossip and nothing else."""

from dataclasses import dataclass

import numpy as np

import peeropt


@dataclass
class State:
    x: np.ndarray


@peeropt.register("idle")
class Idle(peeropt.Algorithm):
    remedy = None

    async def start(self, x):
        return State(self.random(0).uniform(0.01, 0.02, x.size))

    async def step(self, state, t):
        state.x = await self.net.mix(state.x)
