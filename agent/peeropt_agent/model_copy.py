"""The site's own copy of the model, in its state folder."""

from peeropt_core.atomic_files import MODEL, Folder, store
from peeropt_core.errors import InputError
from peeropt_core.models.fitted import model_from_bytes

STOPPED_MODEL = "stopped-model.npz"


def keep_model(folder: Folder, model: bytes, *, stopped: bool) -> None:
    """The model of a stopped run never replaces a finished one, but goes beside it."""
    if stopped and _holds_finished_model(folder):
        store(folder, STOPPED_MODEL, model)
        return
    store(folder, MODEL, model)
    if STOPPED_MODEL in folder.names():
        folder.remove(STOPPED_MODEL)


def _holds_finished_model(folder: Folder) -> bool:
    try:
        return MODEL in folder.names() and not model_from_bytes(folder.read(MODEL)).stopped
    except InputError:  # it may be of a later release, so it is not ours to replace
        return True
