"""Newton's method on Allreduce, as one would write it with mpi4py."""

import sys

import numpy as np
from shard import L2, ROWS, A, timed, world

GAP = float(sys.argv[3]) * np.log(2)


def solve():
    dense, x = A.toarray(), np.zeros(A.shape[1])  # BLAS forms the Hessian quicker than SciPy does
    while True:
        miss = 1.0 / (1.0 + np.exp(A @ x))
        scaled = dense * np.sqrt(miss * (1.0 - miss))[:, None]
        own = np.vstack([A.T @ miss, scaled.T @ scaled])
        total = np.empty_like(own)
        world.Allreduce(own, total)
        g, H = L2 * x - total[0] / ROWS, total[1:] / ROWS + L2 * np.eye(len(x))
        if g @ g / (2.0 * L2) <= GAP:  # by strong convexity, a bound on F − F*
            return x
        x = x - np.linalg.solve(H, g)


timed(solve)
