"""Which folder a run takes, and holding it without losing what is there."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from peeropt.run_folder.files import (
    COEFFICIENTS,
    COORDINATOR,
    HISTORY,
    JOB,
    PATH,
    REPORT,
    RESULT,
    STATE,
    clear_state,
)
from peeropt_coordinator.journal import Journal
from peeropt_core.atomic_files import MODEL, DiskFolder, locked
from peeropt_core.errors import InputError
from peeropt_core.job.spec import Job


def default_folder(name: str, *, resume: bool = False) -> Path:
    """runs/NAME, runs/NAME-2 and so on: the first that is free, or to resume, the last in use."""
    folders = (Path("runs", f"{name}-{n}" if n > 1 else name) for n in count(1))
    used = next(folders)
    if not used.exists():
        return used
    while (folder := next(folders)).exists():
        used = folder
    return used if resume else folder


@contextmanager
def claim(
    folder: Path, *, resume: bool = False, overwrite: bool = False, pick_up: bool = False
) -> Iterator[Path]:
    """Hold `folder` for one run, and give its state folder.

    With `pick_up`, a run whose coordinator crashed goes on unasked.
    """
    state, made = folder / STATE, not folder.exists()
    if resume and overwrite:
        raise InputError("Give --resume or --overwrite, not both.")
    if resume and not (state / COORDINATOR).is_dir():
        raise InputError(f"{folder} holds no unfinished run, so there is nothing to resume.")
    with locked(folder):
        begun = None if overwrite else _begun(folder)
        resume = resume or (pick_up and begun is not None and not begun.resumable)
        if not (resume or overwrite):
            _check_free(folder, begun is not None)
        if not resume:
            clear_state(state)
        try:
            yield state
        except InputError:
            # Bad input at the outset leaves nothing behind that would bar the next try.
            begun = _begun(folder)
            if not resume and (begun is None or (begun.epoch == 1 and not begun.history)):
                clear_state(state)
            if made:
                with suppress(OSError):
                    folder.rmdir()
            raise


def crashed_folder(name: str, job: Job) -> Path | None:
    """The last default folder, if a coordinator died there in the midst of this job."""
    folder = default_folder(name, resume=True)
    begun = _begun(folder)
    return folder if begun and begun.job == job.digest() and not begun.resumable else None


def _begun(folder: Path) -> Journal | None:
    path = folder / STATE / COORDINATOR
    journal = Journal.load(DiskFolder(path)) if path.is_dir() else None
    return journal if journal and journal.epoch else None


def _check_free(folder: Path, begun: bool) -> None:
    if begun:
        raise InputError(
            f"{folder} holds an unfinished run. Go on with --resume, or give --overwrite."
        )
    for name in (RESULT, MODEL, HISTORY, JOB, REPORT, COEFFICIENTS, PATH, STATE):
        if (folder / name).exists() and not (folder / name / COORDINATOR).is_dir():
            raise InputError(
                f"{folder} already holds {name}. Choose another --out, or give --overwrite."
            )
