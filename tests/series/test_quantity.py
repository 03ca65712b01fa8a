import pytest

from gridflock.config.errors import InputError
from gridflock.config.settings import Settings
from gridflock.config.toml import load
from gridflock.series.quantity import FileSource, Quantity


class Home(Settings):
    load: Quantity


def load_of(tmp_path, text, encoding="utf-8"):
    (tmp_path / "home.toml").write_bytes(f"load = {text}\r\n".encode(encoding))
    return load(Home, tmp_path / "home.toml").load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_every_form_of_quantity_is_read_however_the_settings_were_saved(tmp_path, encoding):
    terms = load_of(tmp_path, '[1, { "06:00" = 2 }, { file = "Zähler.csv" }]', encoding)
    assert terms == (1, {"06:00": 2}, FileSource(file=tmp_path / "Zähler.csv"))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('{ "25:00" = 1 }', "local time"),
        ('{ "6:00" = 1, "06:00" = 2 }', "twice"),
        ('{ file = "a.csv", colum = "b" }', "column"),
        ("nan", "load"),
    ],
)
def test_a_wrong_quantity_is_explained(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        load_of(tmp_path, text)
