"""How well predictions match their targets."""

import numpy as np

from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.losses import Family


def value_metrics(predicted: Vector, y: Vector) -> dict[str, float]:
    errors = predicted - y
    mse = float(np.mean(errors**2))
    metrics = {"mse": mse, "rmse": mse**0.5, "mae": float(np.mean(np.abs(errors)))}
    if np.ptp(y) > 0:
        metrics["r2"] = 1 - mse / float(np.var(y))
    return metrics | {"rows": len(y)}


def deviance_metrics(family: Family, z: Vector, y: Vector) -> dict[str, float]:
    """`d2` is the share of the deviance about the mean that is explained, as r2 is of squares."""
    metrics = {"mean_deviance": 2.0 * float(family.value(z, y).mean())}
    if np.ptp(y) > 0:
        sums = (float(terms.sum()) for terms in family.intercept_terms(np.zeros_like(y), y))
        null = 2.0 * float(family.value(np.full_like(y, family.intercept_from(*sums)), y).mean())
        metrics["d2"] = 1.0 - metrics["mean_deviance"] / null
    return metrics


def class_metrics(z: Array, y: Indices, probabilistic: bool) -> dict[str, float]:
    """y holds class indices. −1, a label that training never saw, counts as a miss."""
    logs, known = log_probabilities(z), y >= 0
    hits = logs.argmax(axis=1) == y
    sizes = np.bincount(y[known])
    recalls = np.bincount(y[known], hits[known])[sizes > 0] / sizes[sizes > 0]
    metrics = {"accuracy": float(hits.mean()), "balanced_accuracy": float(recalls.mean())}
    if probabilistic:
        metrics["log_loss"] = -float(logs[known, y[known]].mean())
    if z.ndim == 1 and len(recalls) == 2:
        metrics["auc"] = _auc(z[y == 1], z[y == 0])
    if not known.all():
        metrics["unknown_labels"] = int((~known).sum())
    return metrics | {"rows": len(y)}


def log_probabilities(z: Array) -> Array:
    """The log-softmax of each row; a vector z is the log-odds of the second of two classes."""
    scores = np.column_stack([np.zeros_like(z), z]) if z.ndim == 1 else z
    scores = scores - scores.max(axis=1, keepdims=True)
    return np.asarray(scores - np.log(np.exp(scores).sum(axis=1, keepdims=True)))


def _auc(positive: Vector, negative: Vector) -> float:
    """The chance that a positive row scores above a negative one, with ties counting half."""
    ordered = np.sort(negative)
    below = np.searchsorted(ordered, positive) + np.searchsorted(ordered, positive, side="right")
    return float(below.mean() / (2 * len(negative)))
