"""The job keys that are also flags of `peeropt run` and arguments of `peeropt.solve`."""

KEYS = {
    "loss": "problem.loss",
    "l1": "problem.l1",
    "l2": "problem.l2",
    "constraint": "problem.constraint",
    "radius": "problem.radius",
    "target": "data.target",
    "test": "data.test",
    "standardize": "data.standardize",
    "agents": "network.agents",
    "topology": "network.topology",
    "algorithm": "algorithm.name",
    "tolerance": "stop.tolerance",
    "max_iterations": "stop.max_iterations",
}

# Keys of [data] that go by their own names, and that `peeropt split` takes as well.
COLUMN_KEYS = (
    *("formula", "names", "exclude", "categorical", "missing", "positive"),
    *("weights", "offset", "exposure", "event"),
)
