import shutil

import pytest

from peeropt.faults.real.fired_faults import FIRED_FAULTS, load_fired
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.errors import InputError
from peeropt_core.job.faults import Fault
from tests.conftest import ROOT


def test_the_record_of_fired_faults_opens_in_format_1_and_a_newer_one_is_refused(tmp_path):
    shutil.copy(ROOT / "tests/fixtures/formats/faults-1.json", tmp_path / FIRED_FAULTS)
    ((fault, report),) = load_fired(DiskFolder(tmp_path))
    assert (fault, report.seconds) == (Fault("kill", 50, agent=2), 0.25)
    (tmp_path / FIRED_FAULTS).write_text('{"format": 2}')
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        load_fired(DiskFolder(tmp_path))
