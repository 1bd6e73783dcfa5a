"""Five folds of thirty ridge penalties on a9a, beside scikit-learn's LogisticRegressionCV.

    python benchmarks/cross_validation.py

Each side gets two processes. scikit-learn runs as it comes, and also with its quickest solver at an
accuracy that is like ours.
"""

import sys
import time
import warnings

import numpy as np
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegressionCV

import peeropt
from measure import data_file
from targets import Target, report

AGENTS = FOLD_JOBS = 2


def main() -> int:
    X, y = load_svmlight_file(str(data_file("a9a")))
    began = time.perf_counter()
    result = peeropt.solve(X, y, loss="logistic", l2="cv", agents=AGENTS)
    ours, path = time.perf_counter() - began, result.path
    print(f"peeropt: {ours:.2f} s in all, l2 = {path.best:.3g}, loss {min(path.losses):.5f}")

    strengths, seconds = 1 / (0.8 * len(y) * np.array(path.values)), {}
    peers = {"as it comes": {}, "newton-cholesky": {"solver": "newton-cholesky", "tol": 1e-8}}
    for name, options in peers.items():
        peer = LogisticRegressionCV(
            Cs=strengths, cv=5, scoring="neg_log_loss", n_jobs=FOLD_JOBS, **options
        )
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            peer.fit(X, y)
        seconds[name] = time.perf_counter() - began
        best = 1 / (0.8 * len(y) * np.ravel(peer.C_)[0])
        print(f"scikit-learn, {name}: {seconds[name]:.2f} s, l2 = {best:.3g}")
    return report(
        Target("passes", result.messages / (2 * (AGENTS - 1)), at_most=150),
        *(
            Target(f"our time / its, {name}", ours / one, at_most=1)
            for name, one in seconds.items()
        ),
    )


if __name__ == "__main__":
    sys.exit(main())
