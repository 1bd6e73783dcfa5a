import shutil
from datetime import UTC, datetime

from peeropt_proto.certificates import read_credentials
from tests.support.deployments import AWKWARD_NAMES, awkward_job, invoke


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_jobs_agents_each_get_a_private_folder_without_the_cas_key(tmp_path):
    out = tmp_path / "certs"
    invoke("certs", "--job", awkward_job(tmp_path), "--out", out, "--days", 30)
    found = [read_credentials(folder) for folder in (out / "agents").iterdir()]
    assert sorted(own.name for own in found) == sorted(AWKWARD_NAMES)
    assert {(own.flaw(), (own.valid[1] - datetime.now(UTC)).days) for own in found} == {(None, 29)}
    assert {path.stat().st_mode & 0o777 for path in contents(out)} == {0o600}
    assert list(contents(out).values()).count((out / "authority/ca.key").read_bytes()) == 1


def test_an_agent_is_added_or_renewed_without_touching_the_others(tmp_path):
    invoke("certs", "Paris", "Lima", "--out", tmp_path)
    before = contents(tmp_path)
    assert invoke("certs", "Paris", "Tokyo", "--out", tmp_path).split().count("made") == 1
    assert before.items() < contents(tmp_path).items()
    tokyo = read_credentials(tmp_path / "agents/Tokyo")
    assert (tokyo.authority, tokyo.flaw()) == (before[tmp_path / "coordinator/ca.crt"], None)

    invoke("certs", "Paris", "--renew", "--out", tmp_path)
    changed = {path.parent.name for path, data in before.items() if path.read_bytes() != data}
    assert changed == {"Paris", "coordinator"}


def test_a_second_ca_is_never_mixed_in(tmp_path):
    invoke("certs", "Paris", "--out", tmp_path)
    shutil.rmtree(tmp_path / "authority")
    assert "not their CA" in invoke("certs", "Tokyo", "--out", tmp_path, status=2)


def test_a_name_that_no_run_would_take_is_refused(tmp_path):
    assert "printable" in invoke("certs", "a\nb", "--out", tmp_path / "certs", status=2)
    assert not (tmp_path / "certs").exists()
