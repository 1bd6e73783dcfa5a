"""The faults that have fired, kept with the checkpoints so that --resume does not repeat them."""

import logging

import msgspec

from peeropt.runs.result import FaultReport
from peeropt_core.atomic_files import Folder, store
from peeropt_core.errors import InputError
from peeropt_core.format_versions import decode_versioned
from peeropt_core.job.faults import Fault

log = logging.getLogger("peeropt")

FORMAT = 1
FIRED_FAULTS = "faults.json"

Entry = tuple[Fault, FaultReport]


class _FiredFaults(msgspec.Struct):
    format: int
    fired: list[Entry]


def load_fired(folder: Folder) -> list[Entry]:
    if FIRED_FAULTS not in folder.names():
        return []
    where = f"{folder}/{FIRED_FAULTS}"
    try:
        return decode_versioned(folder.read(FIRED_FAULTS), _FiredFaults, FORMAT, where).fired
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"Cannot read {where} ({error}). Delete it to fire all again.") from None


def save_fired(folder: Folder, fired: list[Entry]) -> None:
    try:
        store(folder, FIRED_FAULTS, msgspec.json.encode(_FiredFaults(FORMAT, fired)))
    except OSError as error:
        log.warning("Cannot record the faults that fired in %s: %s.", folder, error.strerror)
