import numpy as np
import pytest

from peeropt_coordinator.epochs import agreed_schema
from peeropt_core.data.in_memory import table_from
from peeropt_core.data.schema_agreement import summarize
from peeropt_core.errors import InputError
from peeropt_core.job.spec import parse_job
from peeropt_proto import transport


def schema_with(run, job, *labels):
    connections = {}
    for rank, y in enumerate(labels):
        table = table_from(np.eye(2), y, task=job.problem.task)
        connections[rank] = run.connection(
            rank, summary=summarize(table, job.data, job.problem.task)
        )
    return agreed_schema(job, run.journal, connections)


def test_a_third_class_is_refused_before_any_agent_hears_of_it(begun):
    job = parse_job({"problem": {"loss": "sigmoid"}})
    assert schema_with(begun(), job, [0, 1], [0, 1], [1, 1])
    with pytest.raises(InputError, match="fits two classes"):
        schema_with(begun(), job, [0, 1], [0, 1], [1, 2])


def test_a_schema_that_no_message_could_carry_is_refused(begun, monkeypatch):
    monkeypatch.setattr(transport, "MAX_WORDS_BYTES", 1500)
    job, long = parse_job({"problem": {"loss": "logistic"}}), [c * 900 for c in "ab"]
    assert schema_with(begun(), job, *[["a", "b"]] * 3)
    with pytest.raises(InputError, match="ids of all sites"):
        schema_with(begun(), job, long, long, long)
