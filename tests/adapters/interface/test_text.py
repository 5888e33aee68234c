import io
import zipfile

import numpy as np
import pytest

from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.text import read_text

TEXT = 'name = "température"\nunit = "°C"\n'


@pytest.fixture
def read(tmp_path):
    def read(data, encoding=None):
        (tmp_path / "file").write_bytes(data)
        return read_text(tmp_path / "file", encoding)

    return read


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *[("\ufeff", e) for e in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")],
        *[("", e) for e in ("utf-8", "utf-16-le", "utf-16-be", "cp1252")],
    ],
)
def test_every_usual_form_gives_the_same_text(read, mark, encoding, end):
    assert read((mark + TEXT.replace("\n", end)).encode(encoding)) == TEXT


def test_a_named_code_page_is_used_but_a_mark_wins(read):
    assert read("скорость".encode("cp1251"), "cp1251") == "скорость"
    assert read("скорость".encode("utf-16"), "cp1251") == "скорость"


def test_damage_does_not_turn_utf8_into_a_code_page(read):
    assert read(b"\xfe\n" + TEXT.encode()).endswith(TEXT)
    assert read(TEXT.encode() + bytes(500)) == TEXT
    assert read(TEXT.encode("utf-16") + b"1").startswith(TEXT)


def test_what_is_no_text_is_refused(read):
    workbook = io.BytesIO()
    with zipfile.ZipFile(workbook, "w") as archive:
        archive.writestr("sheet", "1,2")
    with pytest.raises(BadInput, match="workbook"):
        read(workbook.getvalue())
    with pytest.raises(BadInput, match="binary"):
        read(np.random.default_rng(0).random(100).tobytes())
    with pytest.raises(BadInput, match="no text encoding 'klingon'"):
        read(b"1", "klingon")
    with pytest.raises(BadInput, match="not in the encoding utf-8"):
        read(TEXT.encode("cp1252"), "utf-8")


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(BadInput, match="no file"):
        read_text(tmp_path / "absent")
    with pytest.raises(BadInput, match="folder"):
        read_text(tmp_path)
