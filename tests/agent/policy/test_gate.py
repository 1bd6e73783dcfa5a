"""Standing sites under policies, over real sockets with mutual TLS, with every byte recorded."""

import asyncio
import json
import logging
import os
import re
import threading
import tomllib
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import peeropt
from peeropt.deploy.certificate_folder import CertificateFolder, holders_called
from peeropt.services.site_data import SiteFile
from peeropt.services.standing_coordinator import write_run
from peeropt_agent.config import AgentConfig, Environment
from peeropt_agent.policy.audit import AuditLog
from peeropt_agent.policy.gate import Gate, Rules
from peeropt_agent.policy.spec import Policy
from peeropt_agent.standing_agent import StandingAgent
from peeropt_coordinator.standing.standing_coordinator import StandingCoordinator
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.data.spec import ReadingSpec
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.tls.credentials import read_credentials
from peeropt_proto.tls.identity import COORDINATOR, Holder, Role
from peeropt_proto.tls.signatures import CertificateSigner
from peeropt_proto.transport import Route
from peeropt_proto.trust import Trust
from peeropt_proto.v1.coordinator_pb2 import FromAgent
from tests.support.patients import CLINICS, FORMULA, ROWS, patients, write_columns
from tests.support.processes import PATIENCE, wait_until
from tests.support.tap import Tap

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("policy")]

SECRETS = {"genome": np.arange(ROWS) % 2, "notes": np.arange(ROWS) % 2}
COLUMNS = {name: patients(name) | SECRETS for name in CLINICS}
STRICT = Policy(columns=(*patients("Oslo"), "genome"), hidden=("genome",), analysts=("Ada",))
# The other two have no policy and can read their files under any job, so each refusal is Oslo's.
OWN_READING = ReadingSpec(header=True, skip=0, missing_values=("nan",))
OSLOS_VALUES = rb"Oslo-patient|Oslo-district|leprosy|7655[01]\d\d|isolation"


class Study:
    def __init__(self, folder):
        self.folder, self.tap = folder, Tap()
        self._certs = CertificateFolder(folder / "certs")
        self._certs.issue(holders_called(CLINICS, ["Ada", "Eve"]), days=1)
        self.started = Future()

    def remote(self, analyst="Ada"):
        return peeropt.connect(self.address, self._certs.folder(Holder(Role.ANALYST, analyst)))

    def audit(self):
        return list(map(json.loads, (self.folder / "Oslo.jsonl").read_text().splitlines()))

    def held_elsewhere(self):
        """What Oslo has ever sent, and every file of the coordinator and of the other sites."""
        held = [data for written in self.tap.written.values() for _, data in written]
        # The services are running, and may delete a job's state in the middle of this walk.
        for party in ("hub", "Bonn", "Rome"):
            for folder, _, names in os.walk(self.folder / party):
                for name in names:
                    with suppress(FileNotFoundError):
                        held.append(Path(folder, name).read_bytes())
        return b"\n".join(held)

    async def run(self):
        hub = DiskFolder(self.folder / "hub")
        self._hub = StandingCoordinator(hub, self._transport(COORDINATOR)[0], write_run)
        address, ended = asyncio.get_running_loop().create_future(), asyncio.Event()
        tasks = [asyncio.create_task(self._hub.run("127.0.0.1:0", address.set_result))]
        self.address = await address
        tasks += [asyncio.create_task(self._site(name).run()) for name in CLINICS]
        while len(self._hub.view().sites) < len(CLINICS):
            await asyncio.sleep(0.01)
        self.started.set_result(partial(asyncio.get_running_loop().call_soon_threadsafe, ended.set))
        await ended.wait()
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)

    def _transport(self, holder):
        own = read_credentials(self._certs.folder(holder))
        return GrpcTransport(Trust(credentials=own)), own

    def _site(self, name):
        path = write_columns(self.folder / f"{name}.csv", COLUMNS[name])
        file, gate = SiteFile(path, OWN_READING, None), None
        if name == "Oslo":
            file = SiteFile(path, ReadingSpec(), STRICT)
            gate = Gate(Rules(STRICT), AuditLog(self.folder / "Oslo.jsonl"))
        config = AgentConfig(name, self.address, lambda job, *_: file.read(job), gate=gate)
        transport, own = self._transport(Holder(Role.AGENT, name))
        transport = self.tap.wrap(transport) if name == "Oslo" else transport
        state = DiskFolder(self.folder / name)
        return StandingAgent(config, Environment(transport, state, signer=CertificateSigner(own)))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    running = Study(tmp_path_factory.mktemp("policy"))
    thread = threading.Thread(target=asyncio.run, args=(running.run(),), daemon=True)
    thread.start()
    end = running.started.result(PATIENCE)
    yield running
    end()
    thread.join(PATIENCE)


@pytest.fixture(scope="module")
def pooled_fit():
    rows = pd.concat(pd.DataFrame(patients(name)) for name in CLINICS)
    return smf.logit(FORMULA, rows.assign(ill=(rows.ill == "yes") * 1)).fit(disp=0, tol=1e-12)


def job(formula=FORMULA, loss="logistic", **sections):
    data = {"formula": formula} if formula else {}
    return {**sections, "problem": {"loss": loss}, "data": data | sections.get("data", {})}


IDS_AS_CATEGORIES = {
    "target": "ill",
    "categorical": ["patient", "salary"],
    "max_categories": 1000,
    "exclude": ["dose", "room", "genome", "notes"],
}
CV = {"loss": "logistic", "l2": "cv"}
REFUSED = {
    "ids and salaries as categories": (
        job(None, data=IDS_AS_CATEGORIES), "max_categories", "'patient' has too many.*'salary'"
    ),
    "a hidden column": (job("ill ~ age + GENOME"), "hidden", "'GENOME'"),
    "a column that is not listed": (job("ill ~ age + notes"), "columns", "'notes'"),
    "few rows left": (job("ill ~ dose", data={"missing": "drop"}), "min_rows", "too few rows"),
    "weights on one row": (job(data={"weights": "cost"}), "min_rows", "'cost' rests on"),
    "small folds": (
        job(data={"weights": "age"}) | {"problem": CV | {"folds": 20}}, "min_rows", "a fold"
    ),
    "a rare category": (job("ill ~ disease"), "min_count", "'disease' has a value"),
    "a rare class": (job("disease ~ age"), "min_count", "'disease' has a value"),
    "a rare value of two": (job("ill ~ transplant"), "min_count", "'transplant' sets"),
    "a rare target": (job("transplant ~ age", "squared"), "min_count", "'transplant' sets"),
    "a rare interaction": (job("ill ~ sex * smoker"), "min_count", "'sex:smoker' sets"),
    "twin columns": (job("ill ~ ward + billed"), "min_count", "stands out in .*'ward'.*'billed'"),
    "a high power": (job("ill ~ I(cost^2)"), "min_count", r"stands out in term 'I\(cost\^2\)'"),
    "positive as a search": (
        job("patient ~ age", data={"positive": ["anybody"]}), "max_categories", "'patient'"
    ),
    "many terms": (job("ill ~ district * age"), "max_terms_per_row", "too many terms"),
    "a row as the header": (job(data={"skip": 8, "header": True}), "reading", "header.*skip"),
    "codes as a filter": (job(data={"missing_values": ["m"]}), "reading", "missing_values"),
    "gossip": (job(algorithm={"name": "p2d2"}), "masked", "p2d2 cannot run on masked sums"),
    "two sites": (job(network={"names": ["Oslo", "Rome"]}), "masked", "at least 3 agents"),
    "going on without a site": (job(recovery={"on_loss": "continue"}), "masked", "on_loss"),
    "a stranger": (job(), "analysts", "comes from 'Eve'"),
    "a cell in an error": (job("ill ~ log(room)"), None, "room"),
}  # fmt: skip


@pytest.mark.parametrize("case", REFUSED)
def test_a_job_is_refused_nothing_leaves_and_the_next_job_runs(study, pooled_fit, caplog, case):
    tables, rule, reason = REFUSED[case]
    caplog.set_level(logging.INFO, "peeropt.coordinator")
    study.tap.written.clear()
    with pytest.raises(peeropt.InputError, match=reason) as refusal:
        study.remote("Eve" if rule == "analysts" else "Ada").solve(tables)
    told = str(refusal.value)
    assert told.startswith("Oslo") and (rule is None or f"(policy: {rule}" in told)

    sent = [FromAgent.FromString(data) for _, data in study.tap.written[Route.ATTEND]]
    assert {message.WhichOneof("kind") for message in sent} == {"hello", "failed"}
    assert not study.tap.written[Route.LINK]
    hub_log = [r.getMessage() for r in caplog.records if r.name == "peeropt.coordinator"]
    assert not re.search(OSLOS_VALUES, study.held_elsewhere() + f"{told}{hub_log}".encode())
    entry = study.audit()[-1]
    assert (entry["event"], entry["rules"][:1]) == ("refused", [rule] if rule else [])
    assert entry["reason"] in told

    result = study.remote().solve(job())
    assert result.objective == pytest.approx(-pooled_fit.llf / pooled_fit.nobs, rel=1e-12)
    wait_until(lambda: study.audit()[-1]["event"] == "ended", "the audit log's last line")


def test_the_search_finds_the_values_that_a_site_without_such_a_policy_sends(study):
    lax = job(None, data=IDS_AS_CATEGORIES, network={"names": ["Bonn", "Rome"]})
    study.remote().solve(lax, l2=0.1)
    assert re.search(OSLOS_VALUES.replace(b"Oslo", b"Bonn"), study.held_elsewhere())


def test_cross_validation_passes_with_folds_that_are_large_enough(study):
    assert study.remote().solve(job() | {"problem": CV}).status == "converged"


def test_one_sites_policy_masks_a_fit_with_its_errors_and_all_is_logged(study, pooled_fit):
    result = study.remote().solve(job())
    table = result.summary()
    assert table["age"].estimate == pytest.approx(pooled_fit.params["age"], rel=1e-9)
    assert table["age"].std_error == pytest.approx(pooled_fit.bse["age"], rel=1e-6)
    assert tomllib.loads(result.job)["privacy"] == {"masked": True}

    wait_until(lambda: study.audit()[-1]["event"] == "ended", "the audit log's last line")
    admitted, began, ended = study.audit()[-3:]
    assert (admitted["analyst"], admitted["job"]["data"]["formula"]) == ("Ada", FORMULA)
    assert admitted["columns_read"] == ["age", "sex", "ward", "ill"]
    assert admitted["outline"]["categories"] == {
        "sex": ["f", "m"],
        "ward": ["east", "north", "west"],
    }
    assert (began["masked"], began["signed"], began["neighbours"]) == (True, True, ["Bonn", "Rome"])
    assert ended["status"] == "converged" and ended["bytes"] > 0
