import pytest

from urbanjax.errors import InputError
from urbanjax.io import read_json, read_text


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    text = '{\n"street": "Größe Straße, café"\n}\n'
    path = tmp_path / "a.json"
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_text(path) == text
    assert read_json(path) == {"street": "Größe Straße, café"}


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1251", "o Жилой дом на главной улице города\n"),
        ("cp932", "o 東京駅のまわりの建物とその屋根\n"),
    ],
)
def test_a_guessed_code_page_is_named(tmp_path, caplog, encoding, text):
    (tmp_path / "a.obj").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a.obj") == text
    assert encoding in caplog.text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b" \n", "empty"),
        (b'{\n"a": [1,', "line 2"),
        (b"{}\n{}", "several"),
        (b"\x89PNG\0\0\xff", "not text"),
        ('"é'.encode()[:-1], "cut short"),
        ("{}".encode("utf-16")[:-1], "cut short"),
    ],
)
def test_bad_json_names_the_cause(tmp_path, data, cause):
    (tmp_path / "a.json").write_bytes(data)
    with pytest.raises(InputError, match=rf"a\.json: .*{cause}"):
        read_json(tmp_path / "a.json")
