import shutil
from datetime import UTC, datetime

import pytest
from cryptography import x509

from peeropt_proto.tls.credentials import read_credentials
from peeropt_proto.tls.identity import Holder, Role
from tests.support.deployments import AWKWARD_NAMES, awkward_job, invoke


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_jobs_agents_each_get_a_private_folder_without_the_cas_key(tmp_path):
    out = tmp_path / "certs"
    invoke("certs", "--job", awkward_job(tmp_path), "--out", out, "--days", 30)
    found = [read_credentials(folder) for folder in (out / "agents").iterdir()]
    assert sorted(own.holder.name for own in found) == sorted(AWKWARD_NAMES)
    ends = [x509.load_pem_x509_certificate(own.certificate).not_valid_after_utc for own in found]
    assert {(end - datetime.now(UTC)).days for end in ends} == {29}
    assert {own.flaw() for own in found} == {None}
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


def test_an_analyst_and_an_agent_of_one_name_are_two_holders(tmp_path):
    invoke("certs", "Ana", "--analyst", "Ana", "--out", tmp_path)
    assert read_credentials(tmp_path / "analysts/Ana").holder == Holder(Role.ANALYST, "Ana")
    assert read_credentials(tmp_path / "agents/Ana").holder == Holder(Role.AGENT, "Ana")


@pytest.fixture
def requested(tmp_path):
    """The hub's folder, and the --certs folder of a site that has made its own key."""
    invoke("certs", "--out", tmp_path / "hub")
    invoke("certs", "Paris", "--request", "--out", tmp_path / "site")
    return tmp_path / "hub", tmp_path / "site/agents/Paris"


def test_a_site_that_makes_its_own_key_is_certified_and_renewed_without_sending_it(requested):
    hub, site = requested
    seen = set()
    for flags in (["--sign", site / "tls.csr"], ["--renew"]):
        invoke("certs", "Paris", *flags, "--out", hub)
        assert not any(b"PRIVATE" in data for data in contents(hub / "agents").values())
        shutil.copytree(hub / "agents/Paris", site, dirs_exist_ok=True)
        own = read_credentials(site)
        assert (own.holder, own.flaw()) == (Holder(Role.AGENT, "Paris"), None)
        seen.add(own.certificate)
    assert len(seen) == 2
    assert "made" not in invoke("certs", "Paris", "--out", hub).split()


def test_a_request_is_signed_only_for_the_name_and_role_that_the_operator_gives(requested):
    hub, site = requested
    signing = ("--sign", site / "tls.csr", "--out", hub)
    for holder in (["Lima"], ["--analyst", "Paris"]):
        assert "for the agent 'Paris', not" in invoke("certs", *holder, *signing, status=2)
    assert "one holder" in invoke("certs", *signing, status=2)
    said = invoke("certs", "Paris", "--sign", site / "tls.key", "--out", hub, status=2)
    assert "Give a tls.csr" in said
    assert not list(hub.glob("a*s"))


def test_a_second_request_does_not_replace_the_key(requested):
    _, site = requested
    before = contents(site)
    assert "holds a key" in invoke(
        "certs", "Paris", "--request", "--out", site.parents[1], status=2
    )
    assert contents(site) == before


def test_revoking_covers_replaced_certificates_and_spares_later_ones(tmp_path):
    invoke("certs", "Paris", "Lima", "--analyst", "Ana", "--out", tmp_path)
    shutil.rmtree(tmp_path / "authority/issued")  # version 0.1.0 kept no copies
    given = [(tmp_path / "agents/Paris/tls.crt").read_bytes()]
    invoke("certs", "Paris", "--renew", "--out", tmp_path)
    given.append((tmp_path / "agents/Paris/tls.crt").read_bytes())
    invoke("certs", "Paris", "--revoke", "--out", tmp_path)
    invoke("certs", "--analyst", "Ana", "--revoke", "--out", tmp_path)
    assert "is revoked" in invoke("certs", "Paris", "--out", tmp_path, status=2)
    invoke("certs", "Paris", "--renew", "--out", tmp_path)
    for name in ("agents/Paris", "agents/Lima", "analysts/Ana"):
        given.append((tmp_path / name / "tls.crt").read_bytes())
    revoked = read_credentials(tmp_path / "coordinator").revoked
    verdicts = [x509.load_pem_x509_certificate(pem) in revoked for pem in given]
    assert verdicts == [True, True, False, False, True]
    assert "no certificate" in invoke("certs", "Pari", "--revoke", "--out", tmp_path, status=2)


def test_a_revoked_key_is_not_certified_again(requested):
    hub, site = requested
    invoke("certs", "Paris", "--sign", site / "tls.csr", "--out", hub)
    invoke("certs", "Paris", "--revoke", "--out", hub)
    for flags in (["--sign", site / "tls.csr"], ["--renew"]):
        assert "is revoked" in invoke("certs", "Paris", *flags, "--out", hub, status=2)
