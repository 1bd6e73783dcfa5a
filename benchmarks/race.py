"""peeropt against equal peers, at equal accuracy: Newton on MPI, and scikit-learn's best solver.

    make benchmark, or after it:
    python benchmarks/race.py [mpi] [dense] [correlated] [sparse_l2] [sparse_l1] [multinomial]

Data comes from the folder that PEEROPT_DATA names. The exit status is 1 if a target is missed.
"""

import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse, special
from sklearn.datasets import load_svmlight_file
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

import peeropt
from a9a_job import AGENTS, TOLERANCE, A9aJob
from measure import data_file, medians
from synthetic import labelled_rows
from targets import Target, run_parts

PROCESSES, ACCURACY = 4, 1e-8  # the latter is peeropt's default tolerance, a share of F(0)


@dataclass
class Fit:
    """A logistic regression, for peeropt on four processes and scikit-learn on the pooled rows."""

    X: Any
    y: Any
    l1: float = 0.0
    l2: float = 0.0
    intercept: bool = True

    def ours(self, tolerance: float = ACCURACY) -> tuple[peeropt.Result, float]:
        """The result, and the seconds of the whole call."""
        began = time.perf_counter()
        result = peeropt.solve(
            self.X, self.y, loss="logistic", l1=self.l1, l2=self.l2, agents=PROCESSES,
            tolerance=tolerance, settings={"problem.intercept": self.intercept},
        )  # fmt: skip
        assert result.status == "converged", result.message
        return result, time.perf_counter() - began

    def theirs(self, X: Any, solver: str, tol: float) -> tuple[LogisticRegression, float]:
        model = LogisticRegression(
            C=1 / ((self.l1 + self.l2) * len(self.y)), l1_ratio=float(self.l1 > 0), solver=solver,
            fit_intercept=self.intercept, tol=tol, max_iter=2000, random_state=0,
        )  # fmt: skip
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(X, self.y)
        return model, time.perf_counter() - began

    def objective(self, coef: Any, intercept: Any) -> float:
        w, labels = np.atleast_2d(coef), np.unique(self.y, return_inverse=True)[1]
        z = self.X @ w.T + intercept
        z = np.c_[np.zeros(len(z)), z] if len(w) == 1 else z
        losses = special.logsumexp(z, axis=1) - z[np.arange(len(z)), labels]
        return losses.mean() + self.l1 * np.abs(w).sum() + self.l2 / 2 * (w**2).sum()

    def best_solver(self, solvers: list[str], goal: float) -> tuple[Any, str, float]:
        """The quickest form of X, solver and `tol` that reach the objective `goal`.

        scikit-learn is spared this search: only the winner's `fit` is timed against peeropt.
        """
        forms = [self.X]
        if not sparse.issparse(self.X) and np.count_nonzero(self.X) < 0.5 * self.X.size:
            forms.append(sparse.csr_matrix(self.X))
        best, least = None, np.inf
        for X, solver in ((X, solver) for solver in solvers for X in forms):
            for tol in 10.0 ** -np.arange(3, 12):
                model, seconds = self.theirs(X, solver, tol)
                reached = self.objective(model.coef_, model.intercept_) <= goal
                if reached or seconds > least:
                    break
            form = "sparse" if sparse.issparse(X) else "dense"
            outcome = "" if reached else ", and not there yet"
            print(f"  {solver} on {form} rows, tol {tol:g}: {seconds:.2f} s{outcome}", flush=True)
            if reached and seconds < least:
                best, least = (X, solver, tol), seconds
        return best or sys.exit("None of scikit-learn's solvers gets there.")

    def race(self, name: str, *solvers: str) -> tuple[float, float]:
        """Our solve, and our whole call, as multiples of scikit-learn's `fit`."""
        print(f"{name}:")
        proved, _ = self.ours(ACCURACY / 100)
        goal = proved.objective + ACCURACY * np.log(len(np.unique(self.y)))
        X, solver, tol = self.best_solver(list(solvers), goal)
        counts = set()

        def ours() -> tuple[float, float]:
            result, whole = self.ours()
            assert self.objective(result.coef, result.intercept) <= goal
            counts.add(result.messages // (2 * (PROCESSES - 1)))
            return result.seconds, whole

        (solve, whole), (fit,) = medians(ours, lambda: self.theirs(X, solver, tol)[1:], repeats=3)
        print(f"  peeropt: solve {solve:.2f} s, whole call {whole:.2f} s, {max(counts)} passes")
        print(f"  scikit-learn's {solver}: fit {fit:.2f} s")
        return solve / fit, whole / fit


def reuters() -> tuple[Any, Any]:
    X, y = load_svmlight_file(str(data_file("reuters.trn.bz2")))
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)  # for liblinear
    return X, y


def mpi() -> list[Target]:
    with tempfile.TemporaryDirectory() as scratch:
        job = A9aJob(Path(scratch))
        script = partial(job.mpi_solve, "mpi_newton.py", TOLERANCE)
        (solve, whole), (their_solve, their_whole) = medians(job.peeropt_solve, script)
    passes = job.result["messages"] // (2 * (AGENTS - 1))
    print(f"a9a:\n  peeropt: solve {solve:.2f} s, whole command {whole:.2f} s, {passes} passes")
    print(f"  Newton on MPI: solve {their_solve:.2f} s, whole command {their_whole:.2f} s")
    return [
        Target("our solve / the MPI script's", solve / their_solve, at_most=1),
        Target("our whole command / the MPI script's", whole / their_whole, at_most=1),
    ]


def dense() -> list[Target]:
    fit = Fit(*labelled_rows(1_000_000, 100, 100), l2=1e-3)
    _, whole = fit.race("1,000,000 × 100, dense", "lbfgs", "newton-cg", "newton-cholesky")
    return [Target("our whole call / scikit-learn's fit", whole, at_most=1)]


def correlated() -> list[Target]:
    """The dense job with columns that are correlated and differ in scale, as measured ones do."""
    X, y = labelled_rows(1_000_000, 100, 100)
    fit = Fit(np.cumsum(X, axis=1, out=X), y, l2=1e-3)
    # On 40,000 such rows, newton-cg takes four times as long and lbfgs twelve times.
    fit.race("1,000,000 × 100, correlated", "newton-cholesky")
    return []


def sparse_l2() -> list[Target]:
    fit = Fit(*reuters(), l2=1e-5, intercept=False)
    fit.race("Reuters, l2 = 1e-5", "liblinear", "newton-cg", "lbfgs")
    return []


def sparse_l1() -> list[Target]:
    fit = Fit(*reuters(), l1=1e-5, intercept=False)
    solve, _ = fit.race("Reuters, l1 = 1e-5", "liblinear")
    return [Target("our solve / liblinear's", solve, at_most=3)]


def multinomial() -> list[Target]:
    rows = np.loadtxt(data_file("mnist_5k.csv.gz"), delimiter=",")
    fit = Fit(rows[:, :-1] / 255, rows[:, -1], l2=1e-3)
    solve, _ = fit.race("MNIST, ten classes", "newton-cg", "lbfgs")
    return [Target("our solve / scikit-learn's", solve, at_most=1)]


if __name__ == "__main__":
    sys.exit(run_parts(mpi, dense, correlated, sparse_l2, sparse_l1, multinomial))
