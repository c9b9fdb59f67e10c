"""Certificates as files: their names, what a second run does, and damage."""

import json
from pathlib import PureWindowsPath

import pytest

import epimodels as em
from epimodels.formats.certificates import (
    Certificate,
    file_name,
    files_in,
    read_certificate,
    write_certificates,
)

PART = {"correction": None, "reading": {}, "proof": {"b": [10**400, -1], "a": "β"}}
IDS = ["r0", "R0", "r0 ", "r0.", "../r0", "a/b", "a\\b", "a-b", "a--b", ".", "..", "β", "γ", "é"]
IDS += ["e\u0301", "con", "NUL", "com1", "aux.txt", "c:x", "r0\n", "\ud800", "x" * 300, "x" * 301]


def contents(folder):
    return {x.name: x.read_bytes() for x in folder.iterdir() if x.is_file()}


def test_any_id_gets_a_name_of_its_own_that_every_system_takes(tmp_path):
    certificates = [Certificate(x, [PART]) for x in [*IDS, file_name("R0").removesuffix(".json")]]
    write_certificates(folder := tmp_path / "new" / "folder", certificates)
    paths = files_in(folder)
    assert sorted(map(read_certificate, paths)) == sorted(certificates)
    assert [x for x in tmp_path.rglob("*") if x.is_file() and x not in paths] == []
    for name in (x.name for x in paths):
        assert name.isascii() and name == name.lower() and len(name) < 80
        assert name.split(".")[0] not in ("con", "nul", "com1", "aux", "")
        assert PureWindowsPath(name).name == name
    assert list(read_certificate(folder / "r0.json").parts[0]["proof"]) == ["b", "a"]


def test_a_second_run_removes_only_what_the_first_wrote(tmp_path):
    write_certificates(tmp_path, [Certificate(x, [PART]) for x in ("kept", "Gone", "gone")])
    others = {"report.json": b"{}", "notes.txt": b"x", "broken.json": b"{"}
    others["copy.json"] = (tmp_path / "gone.json").read_bytes()
    kept = (tmp_path / "kept.json").read_bytes()
    for name, data in others.items():
        (tmp_path / name).write_bytes(data)
    (tmp_path / "folder.json").mkdir()
    write_certificates(tmp_path, [Certificate("kept", [PART])])
    assert contents(tmp_path) == others | {"kept.json": kept}


@pytest.mark.parametrize("text", ["{}", "mine", '{"format": 2, "claim": "b", "parts": [{}]}'])
def test_nothing_changes_if_another_file_is_in_the_way(tmp_path, text):
    write_certificates(tmp_path, [Certificate("old", [PART])])
    (tmp_path / "b.json").write_text(text)
    before = contents(tmp_path)
    with pytest.raises(em.ModelError, match=r"b\.json: this is in the way.*Move it"):
        write_certificates(tmp_path, [Certificate(x, [PART]) for x in "ab"])
    assert contents(tmp_path) == before


def whole(part="{}", format="1", claim='"a"'):
    return f'{{"format": {format}, "claim": {claim}, "parts": [{part}]}}'


DAMAGE = {
    "empty": ("", "not JSON.*line 1"),
    "cut short": (whole()[:-3], "not JSON"),
    "a list": ("[]", "not a certificate"),
    "no format": ('{"claim": "a", "parts": [{}]}', "not a certificate"),
    "no parts": (whole(""), "not a certificate"),
    "a numbered claim": (whole(claim="1"), "not a certificate"),
    "newer": (whole(format="2"), "format 2.*later release"),
    "format 0": (whole(format="0"), "has to be 1"),
    "format true": (whole(format="true"), "has to be 1"),
    "format as text": (whole(format='"1"'), "has to be 1"),
    "a key twice": (whole('{"proof": {}, "proof": {}}'), "'proof' twice"),
    "a part twice": (whole("{}, {}"), "same 'correction'"),
    "a part that is text": (whole('"x"'), "has to be a table"),
    "a listed correction": (whole('{"correction": []}'), "text or null"),
    "a float": (whole('{"x": 1e400}'), "'1e400'.*whole numbers"),
    "NaN": (whole('{"x": NaN}'), "'NaN'.*whole numbers"),
    "long": (whole(f'{{"x": {"9" * 5000}}}'), "4,000 digits"),
    "deep": (whole(f'{{"x": {"[" * 250}{"]" * 250}}}'), "nested deeper"),
    "very deep": ("[" * 1_000_000, "nested deeper"),
    "large": (whole() + " " * 5_000_000, "5 MB"),
    "binary": ("\0\0\1\0\0\0\0\0", "not text"),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_damage_is_named(tmp_path, name):
    text, message = DAMAGE[name]
    (path := tmp_path / "a.json").write_text(text)
    with pytest.raises(em.ModelError, match=message):
        read_certificate(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_windows_saved_again_is_the_same(tmp_path, encoding):
    text = json.dumps({"parts": [PART], "claim": "β", "format": 1}, indent=4, ensure_ascii=False)
    (path := tmp_path / "a.json").write_text(text, encoding, newline="\r\n")
    assert read_certificate(path) == ("β", [PART])
