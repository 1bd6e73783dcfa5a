"""How well predictions match their targets. `weights` is (rows,), and positive."""

import numpy as np

from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.losses import Family


def value_metrics(predicted: Vector, y: Vector, weights: Vector) -> dict[str, float]:
    errors = predicted - y
    mse = _mean(errors**2, weights)
    metrics = {"mse": mse, "rmse": mse**0.5, "mae": _mean(np.abs(errors), weights)}
    if np.ptp(y) > 0:
        metrics["r2"] = 1 - mse / _mean((y - _mean(y, weights)) ** 2, weights)
    return metrics | {"rows": len(y)}


def deviance_metrics(family: Family, z: Vector, y: Vector, weights: Vector) -> dict[str, float]:
    """For the log link. `d2` is the share of the deviance about the mean that is explained."""
    metrics = {"mean_deviance": 2.0 * _mean(family.value(z, y), weights)}
    if np.ptp(y) > 0:
        null = 2.0 * _mean(family.value(np.full_like(y, np.log(_mean(y, weights))), y), weights)
        metrics["d2"] = 1.0 - metrics["mean_deviance"] / null
    return metrics


def class_metrics(z: Array, y: Indices, weights: Vector, probabilistic: bool) -> dict[str, float]:
    """y holds class indices. −1, a label that training never saw, counts as a miss."""
    logs, known = log_probabilities(z), y >= 0
    hits = logs.argmax(axis=1) == y
    sizes = np.bincount(y[known], weights[known])
    recalls = np.bincount(y[known], (weights * hits)[known])[sizes > 0] / sizes[sizes > 0]
    metrics = {"accuracy": _mean(hits, weights), "balanced_accuracy": float(recalls.mean())}
    if probabilistic:
        metrics["log_loss"] = -_mean(logs[known, y[known]], weights[known])
    if z.ndim == 1 and len(recalls) == 2:
        below = _weight_below(z[y == 0], weights[y == 0], z[y == 1])
        metrics["auc"] = _mean(below, weights[y == 1]) / float(sizes[0])
    if not known.all():
        metrics["unknown_labels"] = int((~known).sum())
    return metrics | {"rows": len(y)}


def survival_metrics(z: Vector, time: Vector, event: Array, weights: Vector) -> dict[str, float]:
    """Harrell's concordance: how often an event has a higher score than a row that outlived it."""
    order = np.lexsort((event, -time))
    ranks, weights = np.unique(z[order], return_inverse=True)[1], weights[order]
    events = np.flatnonzero(event[order])
    # In this order, the rows that outlived an event are those before the first event at its time.
    outlived = events[np.searchsorted(-time[order][events], -time[order][events])]
    below, rows = np.zeros(len(events)), len(z)
    # Each such prefix is a union of aligned blocks, one for each bit of its length.
    for bit in range(rows.bit_length()):
        chosen = np.flatnonzero((outlived >> bit) & 1)
        keys = (np.arange(rows) >> bit) * rows + ranks
        starts = ((outlived[chosen] >> bit) - 1) * rows
        limits = np.stack([starts + ranks[events[chosen]], starts - 0.5])
        inside, before = _weight_below(keys, weights, limits)
        below[chosen] += inside - before
    pairs = weights[events] @ np.append(0.0, np.cumsum(weights))[outlived]
    metrics = {"concordance": float(weights[events] @ below / pairs)} if pairs else {}
    return metrics | {"events": len(events), "rows": rows}


def log_probabilities(z: Array) -> Array:
    """The log-softmax of each row; a vector z is the log-odds of the second of two classes."""
    scores = np.column_stack([np.zeros_like(z), z]) if z.ndim == 1 else z
    scores = scores - scores.max(axis=1, keepdims=True)
    return np.asarray(scores - np.log(np.exp(scores).sum(axis=1, keepdims=True)))


def _mean(values: Array, weights: Vector) -> float:
    return float(np.average(values, weights=weights))


def _weight_below(values: Array, weights: Vector, limits: Array) -> Vector:
    """The weight of the values below each limit, with ties counting half."""
    order = np.argsort(values)
    ordered, totals = values[order], np.append(0.0, np.cumsum(weights[order]))
    under, through = np.searchsorted(ordered, limits), np.searchsorted(ordered, limits, "right")
    below: Vector = 0.5 * (totals[under] + totals[through])
    return below
