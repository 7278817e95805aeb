"""What differs on Windows, as far as it can be imitated here."""

import shutil
import subprocess
from pathlib import Path

import pytest

from diph_bayes import files
from diph_bayes.errors import escaped


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(files, "ON_WINDOWS", True)
    monkeypatch.setattr(files, "_PAUSES", (0, 0, 0))


@pytest.mark.parametrize(("refusals", "left"), [(3, "new"), (4, "old")])
def test_replacing_waits_a_while_for_a_file_that_is_open(windows, refusals, left, tmp_path, monkeypatch):
    replace = Path.replace
    errors = [PermissionError(13, "Access is denied")] * refusals

    def busy(scratch, path):
        if errors:
            raise errors.pop()
        replace(scratch, path)

    monkeypatch.setattr(Path, "replace", busy)
    (tmp_path / "table").write_text("old")
    try:
        with files.atomic_path(tmp_path / "table", overwrite=True) as scratch:
            scratch.write_text("new")
    except OSError as error:
        assert left == "old" and "table: Access is denied" in str(error)
    assert [path.read_text() for path in tmp_path.iterdir()] == [left]


@pytest.mark.parametrize(
    ("text", "word"),
    [
        (r"C:\shop\out", r"C:\shop\out"),
        (r"C:\my shop\out", r'"C:\my shop\out"'),
        ("my shop\\", r'"my shop\\"'),
        ("quantity>0", '"quantity>0"'),
        ("Joe's", '"Joe\'s"'),
        ('12" pizza', '"12"" pizza"'),
        ("", '""'),
    ],
)
def test_words_for_windows(windows, text, word):
    assert files.shell_word(text) == word


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize("text", ["out", "Joe's $HOME", "", "a\x1b[2Jb 'é' \\n", "\u202ecsv"])
def test_a_printed_word_comes_back_from_the_shell(text):
    printed = escaped(files.shell_word(text))
    assert subprocess.run(["bash", "-c", f"printf %s {printed}"], capture_output=True).stdout.decode() == text
