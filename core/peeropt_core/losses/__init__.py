"""The losses, by the names that jobs use."""

from peeropt_core.losses.base import Link, Loss
from peeropt_core.losses.classification import Logistic, Multinomial, Sigmoid
from peeropt_core.losses.cox import Cox
from peeropt_core.losses.family import Family
from peeropt_core.losses.plugin import by_its_interface
from peeropt_core.losses.regression import Huber, NegatedGaussian, Squared
from peeropt_core.losses.tweedie import Gamma, Poisson, Tweedie
from peeropt_core.losses.unsupervised import Variance
from peeropt_core.registry import Registry

__all__ = ["LOSSES", "Family", "Link", "Logistic", "Loss", "Multinomial", "Squared"]


class _Losses(Registry[type[Loss]]):
    def __getitem__(self, name: str) -> type[Loss]:
        kind = super().__getitem__(name)  # it may also be an `Objective`
        return by_its_interface(kind) if self.is_plugin(name) and issubclass(kind, Loss) else kind


LOSSES = _Losses(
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
