"""NIDS on a ring, as one would write it with mpi4py."""

import sys

import numpy as np
from mpi4py import MPI
from shard import NEIGHBOURS, A, gradient, timed, world

STEP, ITERATIONS = float(sys.argv[3]), int(sys.argv[4])


def lazy_mix(v):
    heard = np.empty((2, len(v)))
    requests = [world.Irecv(row, source=j) for row, j in zip(heard, NEIGHBOURS, strict=True)]
    MPI.Request.Waitall(requests + [world.Isend(v, dest=j) for j in NEIGHBOURS])
    return (4.0 * v + heard[0] + heard[1]) / 6.0


def solve():
    before = np.zeros(A.shape[1])
    g_before = gradient(before)
    x = before - STEP * g_before
    for _ in range(ITERATIONS - 1):
        g = gradient(x)
        x, before, g_before = lazy_mix(2.0 * x - before - STEP * (g - g_before)), x, g
    return x


timed(solve)
