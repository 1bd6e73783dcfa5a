"""Small data for each family, and fits of it on agents and by statsmodels."""

from dataclasses import dataclass

import numpy as np
import statsmodels.api as sm

import peeropt

SIZES = (45, 70, 35)
FAMILIES = {
    "squared": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
    "tweedie": sm.families.Tweedie(var_power=1.5),
}


@dataclass
class Rows:
    X: np.ndarray
    y: np.ndarray
    columns: dict  # weights, offset and event, where there are any
    sizes: tuple = SIZES

    @property
    def site(self):
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def indicators(self):
        return np.eye(len(self.sizes))[self.site]

    def split(self, values):
        return [values[self.site == site] for site in range(len(self.sizes))]

    def solve(self, loss, settings=None, simulate=True, **options):
        columns = {role: self.split(values) for role, values in self.columns.items()}
        shards = list(zip(self.split(self.X), self.split(self.y), strict=True))
        return peeropt.solve(
            shards, loss=loss, settings=settings, simulate=simulate, **columns, **options
        )

    def glm(self, loss, design=None, **how):
        design = sm.add_constant(self.X) if design is None else design
        weights, offset = self.columns.get("weights"), self.columns.get("offset")
        model = sm.GLM(self.y, design, FAMILIES[loss], var_weights=weights, offset=offset)
        return model.fit(tol=1e-13, tol_criterion="params", **how)


def draw(loss, *roles, seed=0):
    """Three features in unlike units, one of them far from zero, and a level for each site."""
    rng, rows = np.random.default_rng(seed), sum(SIZES)
    X = rng.standard_normal((rows, 3)) + np.repeat(rng.standard_normal((3, 3)), SIZES, axis=0)
    columns = {"weights": rng.uniform(0.3, 3, rows), "offset": rng.normal(0.5, 0.6, rows)}
    columns = {role: columns[role] for role in roles}
    z = X @ [0.5, -0.3, 0.0] + np.repeat([0.2, -0.4, 0.6], SIZES) + columns.get("offset", 0)
    if loss == "cox":
        columns["event"] = 1.0 * (rng.random(rows) < 0.7)
    y = {
        "squared": z + rng.standard_normal(rows),
        "huber": z + rng.standard_t(2, rows),
        "logistic": 1.0 * (z + rng.logistic(size=rows) > 0),
        "poisson": 1.0 * rng.poisson(np.exp(z)),
        "gamma": rng.gamma(3, np.exp(z) / 3),
        "tweedie": rng.gamma(rng.poisson(2 * np.exp(z / 2)), np.exp(z / 2) / 2),
        "cox": np.ceil(4 * rng.exponential(np.exp(-z))),  # with many ties
    }[loss]
    return Rows(X * [1, 50, 0.01] + [0, 2000, 0], y, columns)


def column(table, name):
    return np.array([getattr(term, name) for term in table.terms], dtype=float)
