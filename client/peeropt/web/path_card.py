"""The report's card for cross-validation: the held-out loss along the path."""

import htpy as h
import numpy as np

from peeropt.web.chart_axes import linear_axis, log_axis, percent
from peeropt.web.charts import Abscissa, chart
from peeropt.web.tables import card
from peeropt_core.models.penalty_path import PenaltyPath


def path_card(path: PenaltyPath | None) -> h.Node:
    if path is None:
        return None
    values, losses, errors = map(np.array, (path.values, path.losses, path.errors))
    across = log_axis(values)
    upward = linear_axis(float((losses - errors).min()), float((losses + errors).max()))
    x = across.at(values)
    ranges = zip(x, upward.at(losses - errors), upward.at(losses + errors), strict=True)
    bars = [
        h.line(".interval", x1=percent(at), x2=percent(at), y1=percent(1 - a), y2=percent(1 - b))
        for at, a, b in ranges
    ]
    abscissa = Abscissa(path.key, across, values, np.array([path.best]))
    about = (
        f"The dashed line marks the least loss, at {path.key} = {path.best:.3g}. "
        "The bars are one standard error between the folds."
    )
    drawn = chart("Held-out loss", abscissa, x, upward, upward.at(losses), bars)
    return card(
        "path", "Cross-validation", h.p(".quiet")[about], h.div(".measure.objective")[drawn]
    )
