"""Scales with round ticks."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import htpy as h
import numpy as np

from peeropt_core.arrays import Vector

_STEPS = 4  # at most, so that the labels fit a small chart


@dataclass(frozen=True)
class Axis:
    low: float  # of a log axis, these are exponents
    high: float
    ticks: dict[float, str]
    log: bool = False

    def at(self, values: Vector) -> Vector:
        """From 0 to 1. On a log axis zero lies at 0."""
        if self.log:
            values = np.log10(np.maximum(values, math.ulp(0)))
        return np.clip((values - self.low) / (self.high - self.low), 0, 1)

    def labels(self) -> list[tuple[float, str]]:
        span = self.high - self.low
        return [((tick - self.low) / span, label) for tick, label in self.ticks.items()]


def linear_axis(low: float, high: float, label: Callable[[float], str] | None = None) -> Axis:
    """Widened to the nearest ticks."""
    least = max(abs(low), abs(high)) * 1e-3 or 1.0  # finer steps would need long labels
    rough = max(high - low, least) / _STEPS
    unit = 10.0 ** math.floor(math.log10(max(rough, 1e-300)))
    step = next(unit * factor for factor in (1, 2, 5, 10, 20) if unit * factor >= rough)
    first = math.floor(low / step)
    last = max(math.ceil(high / step), first + 1)
    ticks = [index * step for index in range(first, last + 1)]
    return Axis(ticks[0], ticks[-1], {tick: (label or _number)(tick) for tick in ticks})


def growing_axis(high: float, label: Callable[[float], str]) -> Axis:
    """From zero to exactly `high`, which is positive, so that a curve fills its chart."""
    ticks = linear_axis(0, high, label).ticks | {0: "0"}
    return Axis(0, high, {tick: text for tick, text in ticks.items() if tick <= high})


def growing_log_axis(low: float, high: float, label: Callable[[float], str]) -> Axis:
    """From exactly `low` to `high`, which are positive and at least a decade apart."""
    low, high = math.log10(low), math.log10(high)
    powers = range(math.floor(high), math.ceil(low) - 1, -math.ceil((high - low) / (_STEPS - 1)))
    return Axis(low, high, {power: label(10.0**power) for power in powers}, log=True)


def log_axis(values: Vector) -> Axis:
    """Over whole decades. Some value is positive; if some is not, a step below stands for zero."""
    low = math.floor(math.log10(values[values > 0].min()))
    high = max(math.ceil(math.log10(values.max())), low + 1)
    step = math.ceil((high - low) / _STEPS)
    ticks = {float(power): _power(power) for power in range(high, low - 1, -step)}
    if values.min() <= 0:
        low = min(low - 1, int(min(ticks)) - step)
        ticks[low] = "0"
    return Axis(low, high, ticks, log=True)


def short_count(value: float) -> str:
    for unit, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if value >= size:
            return f"{value / size:g}{unit}"
    return f"{value:g}"


def _number(value: float) -> str:
    return f"{value:.5g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def _power(power: int) -> str:
    return f"{10.0**power:g}" if -2 <= power <= 3 else f"1e{power}"


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def x_ticks(axis: Axis) -> h.Node:
    """Along the lower edge of the enclosing SVG."""
    return [
        h.svg(x=percent(at), y="100%")[h.line(".tick", y2="4"), h.text(".x", y="16")[label]]
        for at, label in axis.labels()
    ]
