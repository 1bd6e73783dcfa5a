"""peeropt beside dask-ml's LogisticRegression, on one Dask cluster and the same partitions.

    python benchmarks/dask_cluster.py

The job is covtype, standardized beforehand, with l2 = 1e-4 and no intercept, since dask-ml would
penalise it. Each of dask-ml's solvers gets the fewest iterations, of a doubling series, that bring
it within 1e-6 of F(0) of the optimum, and the quickest counts.
"""

import sys
import time

import dask.array as da
import numpy as np
from dask_ml.linear_model import LogisticRegression
from distributed import Client, wait
from sklearn.datasets import load_svmlight_file

import peeropt
from measure import data_file
from targets import Target, report

L2, ACCURACY, GIVE_UP_SECONDS = 1e-4, 1e-6, 30.0


def main() -> int:
    sparse_X, labels = load_svmlight_file(str(data_file("covtype.gz")))
    X, y = sparse_X.toarray(), (labels == 2).astype(float)
    X = (X - X.mean(axis=0)) / X.std(axis=0)

    def objective(w: np.ndarray) -> float:
        return float(np.logaddexp(0.0, (1.0 - 2.0 * y) * (X @ w)).mean() + L2 / 2 * w @ w)

    with Client(
        n_workers=3, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        on_X, on_y = (spread(client, array) for array in (X, y))
        for _ in range(2):  # the first call imports peeropt on the workers
            began = time.perf_counter()
            result = peeropt.solve(
                on_X, on_y, loss="logistic", l2=L2, client=client,
                settings={"problem.intercept": False},
            )  # fmt: skip
            ours = time.perf_counter() - began
            print(f"peeropt: {ours:.2f} s, objective {objective(result.coef):.9f}")
        goal, times = objective(result.coef) + ACCURACY * np.log(2.0), []
        for solver in sys.argv[1:] or ("lbfgs", "admm"):
            for iterations in (10 * 2**k for k in range(8)):
                began = time.perf_counter()
                peer = LogisticRegression(
                    C=1 / (len(y) * L2), fit_intercept=False, solver=solver, tol=1e-12,
                    max_iter=iterations,
                ).fit(on_X, on_y)  # fmt: skip
                seconds, reached = time.perf_counter() - began, objective(peer.coef_)
                print(f"dask-ml, {solver} × {iterations}: {seconds:.2f} s, objective {reached:.9f}")
                if reached <= goal or seconds > GIVE_UP_SECONDS:
                    times.append(seconds)  # where it has not arrived, a lower bound
                    break
    return report(Target("dask-ml's fit / ours", min(times) / ours, at_least=5))


def spread(client: Client, array: np.ndarray) -> da.Array:
    """A third on each worker."""
    thirds = zip(np.array_split(array, 3), sorted(client.nthreads()), strict=True)
    parts = [
        da.from_delayed(client.scatter(third, workers=[worker]), third.shape, float)
        for third, worker in thirds
    ]
    whole = da.concatenate(parts).persist()
    wait(whole)
    return whole


if __name__ == "__main__":
    sys.exit(main())
