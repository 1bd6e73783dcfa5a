"""Failed TLS handshakes, in our own log.

gRPC's server tells Python nothing of them. Its C core writes a line for each to file descriptor 2,
so that descriptor becomes a pipe, and Python's standard error goes on to the real one.
"""

import atexit
import logging
import os
import re
import sys
import threading

log = logging.getLogger("peeropt.transport")

_GRPC_LINE = re.compile(r"[IWEF]\d{4} [\d:.]+ +\d+ \S+:\d+\] |WARNING: All log messages before")
_FAILURE = re.compile(r"Handshake failed with (?:.*OPENSSL_internal:)?(.*)")
# By BoringSSL's words. The first that matches counts.
_CAUSES = {
    "WRONG_VERSION_NUMBER|HTTP_REQUEST": "Refused a peer with no certificate: it spoke plaintext.",
    "PEER_DID_NOT_RETURN": "Refused a peer with no certificate.",
    "has expired": "Refused a peer: its certificate has expired.",
    "not yet valid": "Refused a peer: its certificate is not valid yet. Check both clocks.",
    "issuer|self.signed|signature": "Refused a peer: its certificate is from another CA.",
    # Older releases of gRPC do not say which.
    "VERIFY_FAILED": "Refused a peer: its certificate is from another CA, or has expired.",
    "ALERT_UNKNOWN_CA": "Refused by a peer: it trusts another CA.",
    "ALERT_CERTIFICATE_EXPIRED": "Refused by a peer: this end's certificate has expired.",
    "ALERT_BAD_CERTIFICATE": "Refused by a peer: it wanted a certificate for another name, "
    "or its clock is behind.",
}
# A peer's first alert cannot be read. `peeropt_proto.tls.diagnosis` follows it with one that can.
_UNREADABLE_ALERT = "BAD_PACKET_LENGTH"


def log_failed_handshakes() -> None:
    """For the rest of the process. Call it before gRPC starts, and before `show_logs`."""
    verbose = os.environ.get("GRPC_VERBOSITY", "NONE").upper() != "NONE"
    if os.environ.get("GRPC_VERBOSITY", "").upper() != "DEBUG":
        os.environ["GRPC_VERBOSITY"] = "INFO"
    sys.stderr.flush()
    sys.stderr = os.fdopen(os.dup(2), "w", 1, sys.stderr.encoding, "backslashreplace")
    source, sink = os.pipe()
    os.dup2(sink, 2)
    os.close(sink)
    reader = threading.Thread(target=_relay, args=(source, verbose), daemon=True)
    reader.start()
    atexit.register(_finish, reader)


def _relay(source: int, verbose: bool) -> None:
    with os.fdopen(source, errors="replace") as lines:
        for line in lines:
            if not _GRPC_LINE.match(line) or verbose or line.startswith("F"):
                log.warning("%s", line.rstrip())
            if (failure := _FAILURE.search(line)) and _UNREADABLE_ALERT not in line:
                causes = (text for words, text in _CAUSES.items() if re.search(words, failure[1]))
                log.warning("%s", next(causes, f"Refused a peer: TLS failed ({failure[1]})."))


def _finish(reader: threading.Thread) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # closes the pipe, which ends the reader
    reader.join(1.0)
