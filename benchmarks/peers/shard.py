"""What the MPI peers share: a rank's part of the problem, in plain NumPy and SciPy."""

import json
import sys

import numpy as np
from mpi4py import MPI
from scipy import sparse

world = MPI.COMM_WORLD
folder, L2 = sys.argv[1], float(sys.argv[2])
# Rows are signed by their labels, and already divided: the peers' times include no parsing.
A = sparse.load_npz(f"{folder}/peer-{world.rank}.npz")
At = A.T
ROWS = world.allreduce(A.shape[0])
WEIGHT = world.size / ROWS
NEIGHBOURS = [(world.rank - 1) % world.size, (world.rank + 1) % world.size]


def gradient(x):
    return L2 * x - WEIGHT * (At @ (1.0 / (1.0 + np.exp(A @ x))))


def timed(solve):
    world.Barrier()
    began = MPI.Wtime()
    x = solve()
    mean = world.allreduce(x) / world.size
    if world.rank == 0:
        print(json.dumps({"seconds": MPI.Wtime() - began, "x": mean.tolist()}))
