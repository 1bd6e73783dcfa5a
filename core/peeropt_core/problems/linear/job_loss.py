"""The loss that a job asks for, on one agent's rows."""

import numpy as np

from peeropt_core.data.design_matrix import Examples
from peeropt_core.data.spec import Task
from peeropt_core.errors import Declined
from peeropt_core.losses import LOSSES, Multinomial
from peeropt_core.problems.base import Site
from peeropt_core.problems.linear.shard_loss import ShardLoss
from peeropt_core.problems.linear.stratified.cox import CoxLoss
from peeropt_core.problems.linear.stratified.site_effects import SiteEffectLoss


def shard_loss_of(site: Site, examples: Examples) -> ShardLoss:
    spec, classes, y = site.job.problem, len(site.schema.classes), examples.y
    loss, site_effects = spec.make_loss(), site.job.data.site_effects
    if loss.hazard and examples.event is None:
        raise Declined(
            f"The {spec.loss} loss needs data.event (--event): the column that is 1 where the "
            "time was observed, and 0 where it was censored."
        )
    if examples.event is not None and not loss.hazard:
        raise Declined(f"The {spec.loss} loss has no events. Remove data.event, or use cox.")
    if loss.task is not Task.CLASSIFICATION:
        loss.check_targets(y, site.table.source)
    elif classes == 2:
        y = 2.0 * y - 1.0
    else:
        spec.check_classes(classes)
        if examples.offset is not None or site_effects:
            what = "Site effects need" if site_effects else "An offset needs"
            raise Declined(f"{what} two classes, but the labels have {classes}.")
        loss, y = Multinomial(), (y[:, None] == np.arange(classes)).astype(np.float64)
    if examples.event is not None:
        return CoxLoss(loss, examples.event, examples.weights, examples.offset, time=y)
    rows = ShardLoss(loss, y, examples.weights, examples.offset)
    if loss.convex and LOSSES.is_plugin(spec.loss):
        rows = rows.with_tested_floor()
    return SiteEffectLoss.of(rows) if site_effects else rows
