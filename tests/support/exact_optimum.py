"""A small linear problem in 90-digit arithmetic, solved by a barrier method."""

from decimal import Context, Decimal, localcontext

import numpy as np

DIGITS = Context(prec=90, Emax=10**9, Emin=-(10**9))
ZERO, ONE = Decimal(0), Decimal(1)


def exact(array):
    return np.vectorize(Decimal, otypes=[object])(np.asarray(array, dtype=float))


def solve(H, b):
    """Gaussian elimination with pivoting."""
    M, n = np.column_stack([H, b]), len(b)
    for k in range(n):
        pivot = k + np.abs(M[k:, k]).argmax()
        M[[k, pivot]] = M[[pivot, k]]
        M[k] = M[k] / M[k, k]
        others = np.arange(n) != k
        M[others] -= np.outer(M[others, k], M[k])
    return M[:, -1]


def least_squares(X, y):
    """The intercept and then the weights, correctly rounded."""
    with localcontext(DIGITS):
        A = exact(np.column_stack([np.ones(len(y)), X]))
        return solve(A.T @ A, A.T @ exact(y)).astype(float)


def _exp(z):
    return max(min(z, Decimal(10**8)), Decimal(-(10**8))).exp()


def _squared(z, y):
    return (z - y) ** 2 / 2, z - y, ONE


def _huber(z, y):
    slope = max(min(z - y, ONE), -ONE)
    return slope * (z - y - slope / 2), slope, ONE if abs(slope) < 1 else Decimal("1e-12")


def _logistic(z, y):
    odds = _exp(-abs(z))
    p = (1 if z > 0 else odds) / (1 + odds)
    return (1 + odds).ln() + max(z, ZERO) - y * z, p - y, odds / (1 + odds) ** 2


def _poisson(z, y):
    mean = _exp(z)
    return mean - y - (y * (z - y.ln()) if y else 0), mean - y, mean


LOSSES = {"squared": _squared, "huber": _huber, "logistic": _logistic, "poisson": _poisson}


class Exact:
    """The variables are x, and then bounds t ≥ |x| where an l1 norm needs them."""

    def __init__(self, X, y, loss, intercept, l1=0.0, l2=0.0, constraint=None, radius=1.0):
        self.A = exact(np.column_stack([X, np.ones(len(y))]) if intercept else X)
        self.y, self.row = exact(y), LOSSES[loss]
        self.size = d = self.A.shape[1]
        penalised = np.arange(d) < X.shape[1]
        self.l1, self.l2 = exact(l1 * penalised), exact(l2 * penalised)
        self.constraint, self.radius = constraint or "", Decimal(radius)
        self.bounded = np.flatnonzero(penalised * (l1 > 0) | (constraint == "l1-ball"))
        x, t = np.split(np.eye(d + len(self.bounded)), [d])
        rows = [(t - x[self.bounded], 0), (t + x[self.bounded], 0)]  # each G·v + h ≥ 0
        if constraint == "l1-ball":
            rows.append((-t.sum(axis=0, keepdims=True), radius))
        if constraint == "box":
            rows += [(x, radius), (-x, radius)]
        if constraint in ("simplex", "nonnegative", "nonnegative-ball"):
            rows.append((x, 0))
        self.G = np.vectorize(int, otypes=[object])(np.vstack([G for G, _ in rows]))
        self.h = exact(np.concatenate([np.full(len(G), h) for G, h in rows]))

    def objective(self, x):
        with localcontext(DIGITS):
            x = x if x.dtype == object else exact(x)
            return self._smooth(x)[0] + self.l1 @ np.abs(x)

    def _smooth(self, x):
        values, slopes, bends = np.array(list(map(self.row, self.A @ x, self.y))).T / len(self.y)
        return values.sum() + self.l2 @ x**2 / 2, slopes, bends

    def _barrier(self, v, mu):
        """Its value, and a function for its gradient and Hessian; None outside the set."""
        x, slack = v[: self.size], self.G @ v + self.h
        room = (
            self.radius**2 - x @ x if self.constraint in ("l2-ball", "nonnegative-ball") else None
        )
        if (slack <= 0).any() or (room is not None and room <= 0):
            return None
        value, slopes, bends = self._smooth(x)
        value += self.l1[self.bounded] @ v[self.size :] - mu * (slack.prod() * (room or ONE)).ln()

        def derivatives():
            g = np.append(self.A.T @ slopes + self.l2 * x, self.l1[self.bounded])
            g = g - mu * (self.G.T @ (1 / slack))
            H = mu * ((self.G.T / slack**2) @ self.G) + np.diag([Decimal("1e-65")] * len(v))
            H[: self.size, : self.size] += (self.A.T * bends) @ self.A + np.diag(self.l2)
            if room is not None:
                g[: self.size] += 2 * mu * x / room
                bend = np.diag([2 / room] * self.size) + 4 * np.outer(x, x) / room**2
                H[: self.size, : self.size] += mu * bend
            return g, H

        return value, derivatives

    def minimum(self, near):
        """F at a feasible point within 1e-20 of the best, found from the feasible point `near`."""
        with localcontext(DIGITS):
            pull, x = Decimal("1e-13"), exact(near)
            if self.constraint == "simplex":
                x = x * self.radius / x.sum()
            centre = self.radius / self.size / (1 if self.constraint == "simplex" else 2)
            x = (1 - pull) * x + pull * centre if self.constraint else x
            v = np.append(x, np.abs(x[self.bounded]) + pull * self.radius / 100)
            for power in (6, 10, 14, 18, 22) if len(self.h) or self.constraint else (22,):
                v = self._centre(v, Decimal(10) ** -power)
            return self.objective(v[: self.size])

    def _centre(self, v, mu):
        value, derivatives = self._barrier(v, mu)
        for _ in range(400):
            g, H = derivatives()
            if self.constraint == "simplex":
                row = np.array([ONE] * self.size + [ZERO] * len(self.bounded))
                H = np.vstack([np.column_stack([H, row]), np.append(row, ZERO)])
            step = -solve(H, np.append(g, [ZERO] * (len(H) - len(g))))[: len(v)]
            if -(g @ step) < mu / 10:
                break
            for _ in range(80):
                trial = self._barrier(v + step, mu)
                if trial and trial[0] < value + g @ step / 100:
                    v, (value, derivatives) = v + step, trial
                    break
                step = step / 4
            else:
                break
        return v
