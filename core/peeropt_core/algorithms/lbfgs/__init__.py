"""Limited-memory BFGS on exact sums over the spanning tree."""

from peeropt_core.algorithms.lbfgs.method import LBFGS

__all__ = ["LBFGS"]
