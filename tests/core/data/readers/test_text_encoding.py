import io

import numpy as np
import pytest
import scipy.io

from peeropt_core.data.readers.text_encoding import utf8_text
from peeropt_core.errors import InputError
from peeropt_core.text_files import read_text


@pytest.mark.parametrize(
    "text", ["città;Größe\nZürich;1,5", "São Paulo,informações,l’été", "m²,°C,5 €,µg,Škoda,x±y"]
)
def test_western_text_is_read_as_windows_1252_with_a_warning(text, caplog):
    assert utf8_text(text.encode("cp1252"), None, "rows.csv") == text.encode()
    assert "rows.csv is not Unicode, so it is read as Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1251", "город,возраст\nМосква,31\nНовосибирск,45\nКазань,52"),
        ("cp1253", "πόλη,ηλικία\nΑθήνα,31\nΘεσσαλονίκη,45\nΠάτρα,52"),
        ("cp1250", "miasto,płeć\nBiałystok,mężczyzna\nŁódź,kobieta\nElbląg,kobieta"),
        ("cp932", "都市,年齢\n東京,31\nさいたま,45\nなごや,52"),
        ("gb18030", "城市,年龄\n北京,31\n上海,45\n广州,52"),
        ("cp850", "Stadt,Größe\nKöln,31\nGenève,45\nMünchen,52"),
        ("mac_roman", "Stadt,Größe\nKöln,31\nGenève,45\nMünchen,52"),
    ],
)
def test_another_code_page_is_named_and_the_key_wins(encoding, text, caplog):
    with pytest.raises(InputError, match=f'data.encoding = "{encoding}"'):
        utf8_text(text.encode(encoding), None, "rows.csv")
    assert utf8_text(text.encode(encoding), encoding, "rows.csv") == text.encode()
    assert not caplog.text


def test_a_stray_byte_does_not_make_utf_8_a_code_page():
    with pytest.raises(InputError, match="line 3: byte 0xe8 is not valid UTF-8"):
        utf8_text("Zürich\nKöln\n".encode() + "Genève".encode("cp1252"), None, "rows.csv")


@pytest.mark.parametrize(
    ("save", "name"),
    [(np.save, "NumPy .npy"), (lambda file, W: scipy.io.savemat(file, {"W": W}), "MATLAB .mat")],
)
def test_a_binary_file_is_named_as_what_it_is(tmp_path, save, name):
    buffer = io.BytesIO()
    save(buffer, np.eye(3) / 3)
    (tmp_path / "W").write_bytes(buffer.getvalue())
    for read in (
        lambda: utf8_text(buffer.getvalue(), None, "W"),
        lambda: read_text(tmp_path / "W"),
    ):
        with pytest.raises(InputError, match=f"is a {name} file") as refusal:
            read()
        assert "UTF-8" not in str(refusal.value)
