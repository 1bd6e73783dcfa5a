"""The default policy must not stand in the way of an ordinary study."""

import pytest

from peeropt.summary.table import CoefficientTable
from peeropt_agent.policy.audit import AuditLog
from peeropt_agent.policy.gate import Gate, Rules
from peeropt_agent.policy.spec import Policy
from peeropt_core.data.spec import ReadingSpec
from peeropt_core.run_records import is_masked
from tests.support.cluster import over_sockets
from tests.support.deployments import invoke
from tests.support.simulation import plan_of

NAMES = "age,sex,cp,trestbps,chol,fbs,restecg,thalach,exang,oldpeak,slope,ca,thal,num"
HOSPITALS = ("cleveland", "hungarian", "switzerland", "va")


def test_the_four_hospitals_give_their_reference_fit(real_data, tmp_path):
    data = {
        "shards": [str(real_data / f"heart/processed.{name}.data") for name in HOSPITALS],
        "names": NAMES.split(","),
        "formula": "num ~ age + sex + C(cp) + thalach + exang + oldpeak",
        "positive": [1, 2, 3, 4],
        "missing": "drop",
    }
    rules = Rules(Policy(), ReadingSpec(names=tuple(data["names"])))
    outcome, model = over_sockets(
        plan_of(data=data, problem={"loss": "logistic"}),
        tmp_path,
        settings=lambda rank: {"gate": Gate(rules, AuditLog(tmp_path / f"{rank}.jsonl"))},
        tls=True,
    )
    table = CoefficientTable.of(model)
    assert is_masked(outcome.events) and table.rows == 857
    found = table["sex"].estimate, table["sex"].std_error, table.deviance
    assert found == pytest.approx((1.402161, 0.234683, 722.757956), abs=5e-7)


@pytest.mark.parametrize("name", HOSPITALS)
def test_each_admits_a_description(real_data, tmp_path, name):
    (tmp_path / "job.toml").write_text('problem.loss = "describe"\ndata.missing = "mean"')
    site = "--data", real_data / f"heart/processed.{name}.data", "--set", f"data.names={NAMES}"
    assert "admits" in invoke("check", tmp_path / "job.toml", *site)
