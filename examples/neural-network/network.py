"""A classifier with one hidden layer, whose gradient comes from autograd (pip install autograd)."""

import autograd.numpy as np
from autograd import value_and_grad

import peeropt

HIDDEN = 32


@peeropt.register("network")
class Network(peeropt.Objective):
    """x holds both layers' weights, each with a last row of biases."""

    task = peeropt.Task.CLASSIFICATION

    def start(self, features, rng):
        first = rng.standard_normal((features + 1) * HIDDEN) / np.sqrt(features)
        second = rng.standard_normal((HIDDEN + 1) * self.classes) / np.sqrt(HIDDEN)
        return np.concatenate([first, second])

    def predict(self, x, X):
        split = (X.shape[1] + 1) * HIDDEN
        first, second = x[:split].reshape(-1, HIDDEN), x[split:].reshape(-1, self.classes)
        return np.tanh(X @ first[:-1] + first[-1]) @ second[:-1] + second[-1]

    def cross_entropy(self, x, X, y):
        scores = self.predict(x, X)
        scores = scores - np.max(scores, axis=1, keepdims=True)
        chosen = scores * (y[:, None] == np.arange(self.classes))
        return np.sum(np.log(np.sum(np.exp(scores), axis=1))) - np.sum(chosen)

    def value_and_gradient(self, x, X, y):
        return value_and_grad(self.cross_entropy)(x, X, y)
