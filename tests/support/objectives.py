"""The logistic loss once more, as a user would write it."""

import numpy as np
from scipy.special import expit

import peeropt


class Logistic(peeropt.Objective):
    """y is ±1."""

    convex = True

    def start(self, features, rng):
        return np.zeros(features)

    def value_and_gradient(self, x, X, y):
        z = y * (X @ x)
        return np.logaddexp(0, -z).sum(), X.T @ (-y * expit(-z))

    def predict(self, x, X):
        return X @ x


def register(name="mine", **members):
    """`Logistic` with some members replaced."""
    return peeropt.register(name)(type("Mine", (Logistic,), members))
