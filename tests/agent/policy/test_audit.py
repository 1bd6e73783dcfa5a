import json
import logging
import stat

import pytest

from peeropt_agent.config import AgentConfig
from peeropt_agent.job_admission import admit
from peeropt_agent.policy.audit import AuditLog
from peeropt_agent.policy.gate import Gate, Rules
from peeropt_agent.policy.spec import Policy
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.data.read import read_table
from peeropt_core.errors import InputError
from peeropt_proto.v1.coordinator_pb2 import Welcome
from tests.conftest import ROOT
from tests.support.cluster import over_sockets
from tests.support.deployments import invoke
from tests.support.patients import CLINICS, FORMULA, patients, write_columns
from tests.support.simulation import plan_of


def offer(folder, tables, log=None, **settings):
    """Puts a job before Oslo's agent, which has the default policy if it has an audit `log`."""
    path = write_columns(folder / "Oslo.csv", patients("Oslo"))
    config = AgentConfig(
        "Oslo",
        "hub:7700",
        lambda job, *_: read_table(path, job.data, job.problem.task),
        gate=log and Gate(Rules(Policy()), AuditLog(log)),
        **settings,
    )
    job = json.dumps({"problem": {"loss": "logistic"}} | tables).encode()
    welcome = Welcome(run=0xABC, agents=3, job_json=job, job_id=7, analyst="Ada\n{}")
    return admit(config, DiskFolder(folder / "state"), welcome)


def entries(log):
    return [json.loads(line) for line in log.read_text().splitlines()]


def a_refusal_and_a_run(folder):
    log = folder / "audit.jsonl"
    with pytest.raises(InputError):
        offer(folder, {"data": {"formula": "ill ~ disease"}}, log)
    files = [str(write_columns(folder / f"{name}.csv", patients(name))) for name in CLINICS]
    plan = plan_of(
        data={"shards": files, "formula": FORMULA},
        problem={"loss": "logistic"},
        network={"names": list(CLINICS), "topology": "line"},
    )
    gate = Gate(Rules(Policy()), AuditLog(log))
    over_sockets(plan, folder, settings=lambda rank: {"gate": gate} if rank == 2 else {})
    return log


def holds(found, stored):
    """A later release may add keys, and must keep the meaning of these."""
    if isinstance(stored, dict):
        return all(key in found and holds(found[key], value) for key, value in stored.items())
    return found == stored


def test_the_log_is_still_written_as_format_1_was(tmp_path):
    log = a_refusal_and_a_run(tmp_path)
    stored = entries(ROOT / "tests/fixtures/formats/audit-1.jsonl")
    assert [entry["event"] for entry in stored] == ["refused", "admitted", "began", "ended"]
    for found, then in zip(entries(log), stored, strict=True):
        for key in {"time", "run", "coordinator", "messages", "bytes"} & then.keys():
            assert type(found[key]) is type(then.pop(key))
        assert holds(found, then), found
    assert stat.S_IMODE(log.stat().st_mode) == 0o600


def test_a_line_that_a_crash_cut_short_does_not_swallow_the_next(tmp_path):
    log = tmp_path / "audit.jsonl"
    log.write_text('{"format":1,"ti')
    offer(tmp_path, {"data": {"formula": FORMULA}}, log)
    cut, whole = log.read_text().splitlines()
    assert (cut, json.loads(whole)["analyst"]) == ('{"format":1,"ti', "Ada\n{}")


def test_a_job_that_cannot_be_read_is_logged_too(tmp_path):
    with pytest.raises(InputError):
        offer(tmp_path, {"problem": {"loss": "unheard-of"}}, tmp_path / "audit.jsonl")
    (entry,) = entries(tmp_path / "audit.jsonl")
    assert (entry["event"], entry["job"], entry["job_id"]) == ("refused", None, 7)


def test_no_job_is_admitted_that_cannot_be_logged(tmp_path):
    with pytest.raises(InputError, match="Cannot write the audit log") as error:
        offer(tmp_path, {"data": {"formula": FORMULA}}, tmp_path / "gone/audit.jsonl")
    assert error.value.redacted == "it cannot write its audit log"


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--policy", "policy.toml"], "Unknown [policy] key 'hiden'. Did you mean 'hidden'?"),
        (["--serve", "--audit-log", "gone/audit.jsonl"], "Cannot write the audit log"),
        (["--audit-log", "audit.jsonl"], "Give --policy or --serve"),
    ],
)
def test_a_mistake_stops_the_agent_at_its_start(tmp_path, monkeypatch, flags, complaint):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "policy.toml").write_text('hiden = ["patient"]')
    data = write_columns(tmp_path / "Oslo.csv", patients("Oslo"))
    assert complaint in invoke(
        "agent", "--coordinator", "127.0.0.1:1", "--data", data, *flags, status=2
    )


def test_an_agent_without_a_policy_says_whose_values_it_sends_and_warns_of_ids(tmp_path, caplog):
    caplog.set_level(logging.INFO, "peeropt.agent")
    data = {"formula": "ill ~ patient + C(salary) + sex + age", "max_categories": 1000}
    offer(tmp_path, {"data": data}, logs_outline=True)
    said, *warnings = caplog.records
    assert "values of 'patient' (200), 'salary' (200), 'sex' (2), 'ill' (2)." in said.getMessage()
    assert [record.levelname for record in warnings] == ["WARNING"] * 2
    assert "'salary', and they are nearly unique: 200 in 200 rows" in warnings[1].getMessage()
