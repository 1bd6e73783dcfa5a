import numpy as np
import pytest
from sklearn import metrics

from peeropt_core.losses import Link
from peeropt_core.models.response import Response
from peeropt_core.models.test_metrics import class_metrics, survival_metrics

RANDOM = np.random.default_rng(0)
Z, WEIGHTS = RANDOM.integers(-4, 5, 75) / 3, RANDOM.uniform(0.2, 3, 75)
COUNTS, BITS = RANDOM.poisson(np.exp(Z)) + 1.0, RANDOM.integers(2, size=75)


@pytest.mark.parametrize("power", [1, 1.4, 2])
def test_a_log_link_is_scored_by_its_weighted_deviance(power):
    pair, how = (COUNTS, np.exp(Z)), {"sample_weight": WEIGHTS}
    found = Response(Link.LOG, power).metrics(Z, COUNTS, WEIGHTS, "the data")
    expected = {
        "mean_deviance": metrics.mean_tweedie_deviance(*pair, power=power, **how),
        "d2": metrics.d2_tweedie_score(*pair, power=power, **how),
        "mae": metrics.mean_absolute_error(*pair, **how),
        "r2": metrics.r2_score(*pair, **how),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_classes_are_scored_with_their_weights():
    how = {"sample_weight": WEIGHTS}
    assert class_metrics(Z, BITS, WEIGHTS, True) == pytest.approx(
        {
            "accuracy": metrics.accuracy_score(BITS, Z > 0, **how),
            "balanced_accuracy": metrics.balanced_accuracy_score(BITS, Z > 0, **how),
            "log_loss": metrics.log_loss(BITS, 1 / (1 + np.exp(-Z)), **how),
            "auc": metrics.roc_auc_score(BITS, Z, **how),
            "rows": 75,
        }
    )


def test_the_concordance_counts_every_comparable_pair():
    time, event = COUNTS[:, None], BITS[:, None]
    pairs = event * ((time < time.T) | (time == time.T) & (event.T == 0)) * np.outer(*[WEIGHTS] * 2)
    right = (1 + np.sign(Z[:, None] - Z)) / 2
    found = survival_metrics(Z, COUNTS, BITS, WEIGHTS)
    assert found["concordance"] == pytest.approx((pairs * right).sum() / pairs.sum())
    assert "concordance" not in survival_metrics(Z, COUNTS, 0 * BITS, WEIGHTS)
