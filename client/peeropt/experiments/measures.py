"""What is measured of a run at each of its sync points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum, auto

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.network import Purpose
from peeropt_core.run_records import Ending, Progress


class Measure(StrEnum):
    ITERATIONS = auto()
    MESSAGES = auto()
    BYTES = auto()
    SYNC_MESSAGES = auto()
    SYNC_BYTES = auto()
    ROW_GRADIENTS = auto()
    SECONDS = auto()
    DELAY = auto()
    OBJECTIVE = auto()
    GAP = auto()
    CONSENSUS_ERROR = auto()
    EXCESS = auto()
    REMAINING = auto()
    DISTANCE = auto()
    SQUARED_ERROR = auto()
    TEST_MSE = auto()

    @property
    def caption(self) -> str:
        return _CAPTIONS.get(self, self.replace("_", " "))

    @property
    def is_cost(self) -> bool:
        """A cost only grows. The rest measure the answer, and should fall."""
        members = list(Measure)
        return members.index(self) < members.index(Measure.OBJECTIVE)


_CAPTIONS = {
    Measure.DELAY: "time spent waiting for links",
    Measure.GAP: "relative certificate",
    Measure.EXCESS: "F − lowest F seen",
    Measure.REMAINING: "|F − the run's last F|",
    Measure.DISTANCE: "‖mean x − x*‖",
    Measure.SQUARED_ERROR: "agents' mean ‖x − x*‖² / ‖x*‖²",
    Measure.TEST_MSE: "test MSE",
}

Columns = dict[Measure, Vector]


@dataclass(frozen=True, eq=False)
class Trace:
    """One run of a race. A column has a value for each sync point: NaN where none was taken."""

    label: str
    ending: Ending
    columns: Mapping[Measure, Vector]
    test: Mapping[str, float]  # the final model's scores
    varied: Mapping[str, str] = field(default_factory=dict)  # a sweep's key, and this run's value

    def curve(self, x: Measure, y: Measure) -> tuple[Vector, Vector]:
        """The sync points at which both were taken."""
        if x not in self.columns or y not in self.columns:
            return np.empty(0), np.empty(0)
        taken = ~np.isnan(self.columns[x] + self.columns[y])
        return self.columns[x][taken], self.columns[y][taken]


def reported(history: Sequence[Progress]) -> Columns:
    """What the agents report. Setup counts as the algorithm's traffic, which cannot go without."""

    def own(counts: tuple[int, ...]) -> int:
        return counts[Purpose.ALGORITHM] + counts[Purpose.SETUP]

    values: dict[Measure, Sequence[float]] = {
        Measure.ITERATIONS: [now.iteration for now in history],
        Measure.MESSAGES: [own(now.cost.messages) for now in history],
        Measure.BYTES: [own(now.cost.bytes) for now in history],
        Measure.SYNC_MESSAGES: [now.cost.messages[Purpose.SYNC] for now in history],
        Measure.SYNC_BYTES: [now.cost.bytes[Purpose.SYNC] for now in history],
        Measure.ROW_GRADIENTS: [now.cost.row_gradients for now in history],
        Measure.SECONDS: [now.seconds for now in history],
        Measure.OBJECTIVE: [now.objective for now in history],
        Measure.REMAINING: [abs(now.objective - history[-1].objective) for now in history],
        Measure.GAP: [now.residual / now.scale for now in history],
        Measure.CONSENSUS_ERROR: [now.consensus_error for now in history],
    }
    return {measure: np.array(column, dtype=np.float64) for measure, column in values.items()}


def link_delays(history: Sequence[Progress], seed: int) -> Vector:
    """Mao et al., section VI-A: a message takes a time drawn from Exp(1), an iteration's messages
    travel side by side, and the iteration waits for the slowest of them."""
    rng = np.random.default_rng(seed)
    spans = np.diff([0, *(now.iteration for now in history)])
    sent = np.diff([0, *(now.cost.messages[Purpose.ALGORITHM] for now in history)])
    # The largest of k draws has the distribution function (1 − e^−t)^k, which is inverted here.
    waits = [
        -np.log1p(-(rng.random(span) ** (span / messages))).sum() if messages else 0.0
        for span, messages in zip(spans, sent, strict=True)
    ]
    return np.cumsum(waits, dtype=np.float64)
