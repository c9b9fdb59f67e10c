"""Text reads the same in every encoding, and is written all at once, as if in place."""

import os
import stat
import threading
from pathlib import Path

import pytest

import epimodels as em
from epimodels.formats.text import decode, write_picture, write_text

posix = pytest.mark.skipif(os.name == "nt", reason="links, modes and pipes are those of POSIX")
WRITERS = {
    "text": lambda path: write_text(path, "new", overwrite=True),
    "picture": lambda path: write_picture(path, b"new"),
}


@pytest.fixture(params=WRITERS)
def write(request):
    return WRITERS[request.param]


# Each of the first four trips a library that guesses encodings.
SHORT_TEXTS = [
    "dia;casos β\n1;2\n2;5\n",  # charset-normalizer takes its UTF-8 for Windows-1252
    "day;cases\n1;987\n2;1,234\n3;2,345\n4;3,456\n",  # chardet refuses its unmarked UTF-16
    "𝑑𝑆/𝑑𝑡 = −𝛽𝑆𝐼\n",  # chardet swaps the bytes of its unmarked UTF-16
    "β' = γ\n",  # json.detect_encoding needs ASCII at the start of unmarked UTF-16
    "dia;casos ã\n1;2\n2;5\n",
]


@pytest.mark.parametrize("text", SHORT_TEXTS)
def test_a_short_text_is_the_same_in_every_encoding(text):
    unmarked = ["utf-8", "utf-16-le", "utf-16-be"]
    for encoding in [*unmarked, "utf-32-le", "utf-32-be"]:
        assert decode(f"\ufeff{text}".encode(encoding)) == text
    for encoding in [*unmarked, "cp1252"] if max(text) <= "ÿ" else unmarked:
        assert decode(text.encode(encoding)) == text


def test_the_draft_lies_in_the_folder_whose_permissions_it_is_to_have(write, tmp_path, monkeypatch):
    moves, replace = [], Path.replace
    monkeypatch.setattr(Path, "replace", lambda a, b: moves.append(a.parent) or replace(a, b))
    write(tmp_path / "out")
    assert moves == [tmp_path.resolve()]
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@posix
@pytest.mark.parametrize("exists", [True, False])
def test_a_link_is_written_through(write, tmp_path, exists):
    (tmp_path / "elsewhere").mkdir()
    target, link = tmp_path / "elsewhere" / "target", tmp_path / "link"
    if exists:
        target.write_text("old")
    link.symlink_to(Path("elsewhere", "target"))
    write(link)
    assert link.is_symlink() and target.read_text() == "new"


@posix
def test_a_link_is_refused_without_force_and_a_circle_always(tmp_path):
    link = tmp_path / "link"
    link.symlink_to(link)
    with pytest.raises(em.ModelError, match="the file exists"):
        write_text(link, "new", overwrite=False)
    with pytest.raises(em.ModelError, match=r"cannot be written: .*symbolic links"):
        write_text(link, "new", overwrite=True)
    assert link.is_symlink()


@posix
@pytest.mark.parametrize("mode", [0o600, 0o666])
def test_a_file_keeps_its_mode_and_a_new_one_has_the_usual(write, tmp_path, mode):
    usual, new, old = (tmp_path / name for name in ("usual", "new", "old"))
    usual.write_text("")
    old.write_text("")
    old.chmod(mode)
    write(new)
    write(old)
    assert new.stat().st_mode == usual.stat().st_mode
    assert stat.S_IMODE(old.stat().st_mode) == mode


@posix
def test_a_pipe_is_written_to_and_not_replaced(write, tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    write(pipe)
    reader.join(60)
    assert received == ["new"] and pipe.is_fifo()
