"""The statistical models under seeded schedules of faults."""

import logging

import pytest

from peeropt.experiments.chaos_trials import Trials
from peeropt.runs.plan import make_plan
from peeropt_core.data.in_memory import table_from, with_auxiliary
from peeropt_core.job.spec import parse_job
from tests.support.glm import draw


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "data"),
    [
        ({"loss": "poisson", "l1": 0.01}, {}),
        ({"loss": "gamma", "errors": "robust"}, {}),
        ({"loss": "tweedie"}, {"site_effects": True}),
        ({"loss": "huber", "l2": 0.01}, {}),
        ({"loss": "logistic"}, {"site_effects": True}),
        ({"loss": "cox"}, {}),
    ],
    ids=str,
)
def test_no_schedule_hangs_or_changes_a_bit(problem, data, caplog):
    caplog.set_level(logging.ERROR, "peeropt")
    job, rows = parse_job({"problem": problem, "data": data}), draw(problem["loss"], "offset")
    whole = with_auxiliary(table_from(rows.X, rows.y, task=job.problem.task), **rows.columns)
    trials = Trials(make_plan(job, whole))
    verdicts = [trials.judge(seed) for seed in range(5)]
    assert any(verdict.mishaps for verdict in verdicts)
    assert [(v.seed, v.finding, *map(str, v.mishaps)) for v in verdicts if not v.passed] == []
