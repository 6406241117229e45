import os
from pathlib import Path

import pytest

from faultwave import FaultwaveError
from faultwave.files import atomic_write


def write(path, text):
    with atomic_write(path) as stream:
        stream.write(text)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    write(tmp_path / "a", "old")
    with pytest.raises(TypeError):
        write(tmp_path / "a", b"not text")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_permissions_are_the_usual_ones_or_those_of_the_file_replaced(tmp_path):
    path, usual = tmp_path / "a", tmp_path / "b"
    usual.touch()
    write(path, "")
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(0o600)
    write(path, "")
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_link_is_followed(tmp_path):
    (tmp_path / "link").symlink_to("target")
    write(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "target").read_text() == "new"


def test_a_pipe_and_standard_output_are_written_directly(tmp_path, capfd):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write(tmp_path / "pipe", "through")
    assert os.read(reader, 99) == b"through"
    os.close(reader)
    write("/dev/stdout", "one")
    write("/dev/stdout", "two")
    assert capfd.readouterr().out == "onetwo"


@pytest.mark.parametrize(("name", "message"), [("absent/a", "absent exists"), (".", "is a folder")])
def test_a_path_that_cannot_be_written_is_explained(tmp_path, name, message):
    with pytest.raises(FaultwaveError, match=message):
        write(tmp_path / name, "")


def test_a_file_that_another_program_holds_open_is_named_and_kept(tmp_path, monkeypatch):
    def refuse(draft, target):  # as Windows does
        raise PermissionError(13, "Access is denied", str(draft))

    write(tmp_path / "a", "old")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(FaultwaveError, match=r"Cannot replace .*a: Access is denied\. Close any program"):
        write(tmp_path / "a", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]
