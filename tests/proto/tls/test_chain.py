"""Intermediate CAs and revocation, in a handshake and outside one."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from peeropt.deploy.certificate_folder import CertificateFolder, write_private
from peeropt_core.errors import InputError
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.tls.authority import Authority
from peeropt_proto.tls.chain import Untrusted, verify_chain
from peeropt_proto.tls.credentials import read_credentials
from peeropt_proto.tls.identity import COORDINATOR, Holder, Role
from peeropt_proto.transport import Broken, Rejected, Route
from peeropt_proto.trust import Trust

PARIS, LIMA = Holder(Role.AGENT, "Paris"), Holder(Role.AGENT, "Lima")
ANA = Holder(Role.ANALYST, "Ana")
NOW, DAY = datetime.now(UTC), timedelta(days=1)


def authority_under(parent, name):
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(name)
    issuer, signer = (parent.certificate.subject, parent.key) if parent else (subject, key)
    usage = Authority.new().certificate.extensions.get_extension_for_class(x509.KeyUsage).value
    certificate = (
        x509.CertificateBuilder(issuer, subject, key.public_key(), 7, NOW - 2 * DAY, NOW + DAY)
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False
        )
        .sign(signer, hashes.SHA256())
    )
    return Authority(certificate, key)


async def say_who(stream):
    while True:
        await stream.read()
        await stream.write(str(stream.holder).encode())


async def ask_who(own, address):
    async with GrpcTransport(Trust(credentials=own)).dial(address, Route.LINK, None) as stream:
        await stream.write(b"?")
        return (await stream.read()).decode()


def serving(own):
    return GrpcTransport(Trust(credentials=own)).serve("127.0.0.1:0", {Route.LINK: say_who})


@pytest.fixture
def folders(tmp_path):
    made = CertificateFolder(tmp_path)
    made.issue([PARIS, LIMA, ANA], days=1)
    return made


def test_a_certificate_with_an_intermediate_ca_is_accepted(tmp_path):
    root = authority_under(None, "CN=root")
    intermediate = authority_under(root, "CN=intermediate")
    for holder in (COORDINATOR, PARIS):
        files = intermediate.issue(holder, NOW + DAY)
        files |= {"tls.crt": files["tls.crt"] + files["ca.crt"], "ca.crt": root.files()["ca.crt"]}
        write_private(tmp_path / holder.role.value, files)
    hub, site = (read_credentials(tmp_path / role) for role in ("coordinator", "agent"))
    assert (hub.flaw(), site.flaw()) == (None, None)

    async def call():
        async with serving(hub) as address:
            return await ask_who(site, address)

    assert asyncio.run(call()) == "the agent 'Paris'"
    key = serialization.load_pem_private_key(site.key, None)
    assert verify_chain(site.certificate, PARIS, hub) == key.public_key()
    write_private(hub.folder, {"ca.crl": root.revocation_list([], [7])})
    with pytest.raises(Untrusted, match="revoked"):
        verify_chain(site.certificate, PARIS, hub)


def test_a_chain_is_verified_for_its_own_holder_only(folders):
    own, paris = (read_credentials(folders.folder(holder)) for holder in (LIMA, PARIS))
    verify_chain(paris.certificate, PARIS, own)
    signed_by_an_agent = Authority(
        x509.load_pem_x509_certificate(own.certificate),
        serialization.load_pem_private_key(own.key, None),
    ).issue(PARIS, NOW + DAY)
    for chain, holder in [
        (paris.certificate, LIMA),
        (paris.certificate, Holder(Role.ANALYST, "Paris")),
        (Authority.new().issue(PARIS, NOW + DAY)["tls.crt"], PARIS),
        (Authority.read(folders.path / "authority").issue(PARIS, NOW - DAY)["tls.crt"], PARIS),
        (signed_by_an_agent["tls.crt"] + own.certificate, PARIS),
        (b"", PARIS),
    ]:
        with pytest.raises(Untrusted):
            verify_chain(chain, holder, own)
    folders.revoke([PARIS])
    with pytest.raises(Untrusted, match="revoked"):
        verify_chain(paris.certificate, PARIS, own)


def test_a_running_server_cuts_off_and_then_refuses_a_revoked_caller(folders):
    hub, paris, ana = (read_credentials(folders.folder(h)) for h in (COORDINATOR, PARIS, ANA))

    async def revoke_meanwhile():
        async with serving(hub) as address:
            transport = GrpcTransport(Trust(credentials=paris))
            async with transport.dial(address, Route.LINK, None) as stream:
                await stream.write(b"?")
                await stream.read()
                folders.revoke([PARIS])
                with pytest.raises(Broken):
                    await stream.read()
            (hub.folder / "ca.crl").write_text("half a cop")
            with pytest.raises(Rejected, match="the agent 'Paris' is revoked"):
                await ask_who(paris, address)
            assert await ask_who(ana, address) == "the analyst 'Ana'"

    asyncio.run(revoke_meanwhile())
    with pytest.raises(InputError, match=r"Cannot read .*ca\.crl"):
        read_credentials(hub.folder)
