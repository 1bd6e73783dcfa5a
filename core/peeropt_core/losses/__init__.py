"""The losses, by the names that jobs use."""

from peeropt_core.losses.base import Link, Loss
from peeropt_core.losses.classification import Logistic, Multinomial, Sigmoid
from peeropt_core.losses.cox import Cox
from peeropt_core.losses.family import Family
from peeropt_core.losses.regression import Huber, NegatedGaussian, Squared
from peeropt_core.losses.tweedie import Gamma, Poisson, Tweedie
from peeropt_core.losses.unsupervised import Variance
from peeropt_core.registry import Registry

__all__ = ["LOSSES", "Family", "Link", "Logistic", "Loss", "Multinomial", "Squared", "Variance"]

LOSSES: Registry[type[Loss]] = Registry(
    "loss",
    "peeropt.losses",
    {
        "squared": Squared,
        "logistic": Logistic,
        "poisson": Poisson,
        "gamma": Gamma,
        "tweedie": Tweedie,
        "huber": Huber,
        "cox": Cox,
        "sigmoid": Sigmoid,
        "negated-gaussian": NegatedGaussian,
        "pca": Variance,
    },
)
