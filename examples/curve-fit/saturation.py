"""A saturating curve, rate = top·dose/(half + dose), fitted by least squares."""

import numpy as np

import peeropt


@peeropt.register("saturation")
class Saturation(peeropt.Objective):
    def start(self, features, rng):
        return np.array([1.0, 1.0])  # top, half

    def predict(self, x, X):
        top, half = x
        return top * X[:, 0] / (half + X[:, 0])

    def value_and_gradient(self, x, X, y):
        top, half = x
        dose = X[:, 0]
        share = dose / (half + dose)
        errors = top * share - y
        gradient = [errors @ share, errors @ (-top * share / (half + dose))]
        return 0.5 * errors @ errors, np.array(gradient)
