"""Why a dial failed, where the cause is trust.

gRPC mostly says "Socket closed". A second handshake by the ssl module finds the cause, and its
alert tells the listener why its certificate was refused, which gRPC's own client never does.
"""

import contextlib
import socket
import ssl

from peeropt_proto.address import Address
from peeropt_proto.http_proxy import HttpProxy
from peeropt_proto.tls.credentials import Credentials
from peeropt_proto.tls.identity import Holder

_SECONDS = 3.0
# By OpenSSL's X509_V_ERR_* numbers.
_FAULTS = {
    9: "its certificate is not valid yet. Check both clocks.",
    10: "its certificate has expired. Renew it with peeropt certs --renew.",
    62: "its certificate is for another name: it is not {wanted}. Check the address.",
}
_FOREIGN = "its certificate is from another CA. Give both ends certificates from the same one."


def diagnose(
    address: Address, wanted: Holder, own: Credentials | None, proxy: HttpProxy | None
) -> str | None:
    """None if trust is not the cause. It blocks, and raises ProxyFailure if the proxy is."""

    def shake_hands() -> None:
        connect = proxy.connect if proxy else socket.create_connection
        with connect(address, _SECONDS) as connection:
            context.wrap_socket(connection, server_hostname=wanted.host_name).close()

    try:
        if own is None:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        else:
            context = own.ssl_context(client=True)
        context.set_alpn_protocols(["h2"])
        shake_hands()
    except ssl.SSLCertVerificationError as error:
        # Under TLS 1.3, gRPC cannot read the alert that OpenSSL has just sent.
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        with contextlib.suppress(OSError):
            shake_hands()
        return _FAULTS.get(error.verify_code, _FOREIGN).format(wanted=wanted)
    except ssl.SSLError as error:
        if own is not None and error.reason == "WRONG_VERSION_NUMBER":
            return "it has no certificate and does not speak TLS. Start it with --certs."
        return None
    except (OSError, UnicodeError):
        return None
    if own is None:
        return "it requires mutual TLS, and this end has no certificate. Give --certs."
    # A TLS 1.3 client finishes before the listener has judged it, so our own flaws show only here.
    flaw = own.flaw()
    return flaw and f"it refuses this end's certificate. {flaw}"
