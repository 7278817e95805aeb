"""The names of items and of files never command the terminal."""

import csv
import json
import sys

import pytest

import diph_bayes as db
from diph_bayes.cli import main
from diph_bayes.commands.demo import bistro
from diph_bayes.errors import escaped

# Bold, a return to the margin, the one-byte form of an escape, and a turn of direction.
MARKS = "\x1b[1m\r\x9b0m\u202e."
ITEM = f"tea{MARKS}"
SHORT = ["--themes=2", "--draws=8", "--tune=8", "--thin=1", "--chains=2", "--seed=0"]


def controls(printed):
    return {character for character in printed.out + printed.err if not character.isprintable()} - {"\n"}


def test_ordinary_text_is_left_alone():
    text = "crème\tbrûlée\n寿司 \N{HEBREW LETTER ALEF}\u200f \U0001f9d1\u200d\U0001f373 C:\\new"
    assert escaped(text) == text
    assert escaped(MARKS) == r"\x1b[1m\r\x9b0m\u202e."


def test_every_command_spells_them_out(tmp_path, capsys, monkeypatch):
    orders = tmp_path / f"orders{MARKS}json"
    orders.write_text(json.dumps([[item + MARKS for item in edge] for edge in bistro().sample(45, seed=0)]))
    out = str(tmp_path / f"out{MARKS}")
    for command, status in [
        (["inspect", str(orders)], 0),
        (["inspect", f"{orders}.missing"], 2),
        (["groups", str(orders), "--out", out, *SHORT], 0),
        (["groups", str(orders), "--out", out, *SHORT], 2),
        (["resume", out], 0),
        (["lookup", out, ITEM], 0),
        (["lookup", out, ITEM, f"coffee{MARKS}"], 0),
        (["complete", out, ITEM], 0),
        (["complete", out, ITEM, "--among", f"{orders}.missing"], 2),
    ]:
        assert main(command) == status
        printed = capsys.readouterr()
        assert controls(printed) == set(), command
        assert r"\x1b[1m" in printed.out + printed.err, command

    simulate = ["simulate", out, "-n", "1", "--given", ITEM]
    assert main(simulate) == 0
    assert ITEM in capsys.readouterr().out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert main(simulate) == 0
    printed = capsys.readouterr()
    assert controls(printed) == set()
    assert escaped(ITEM) in next(csv.reader([printed.out]))


def test_so_does_a_wrong_command(capsys):
    with pytest.raises(SystemExit):
        main(["inspect", "orders.csv", ITEM])
    assert escaped(ITEM) in capsys.readouterr().err


def test_so_do_the_librarys_messages(tmp_path):
    with pytest.raises(db.InputError) as raised:
        db.read(tmp_path / ITEM)
    assert escaped(ITEM) in str(raised.value)
    assert str(db.DataWarning(ITEM)) == str(db.FitWarning(ITEM)) == escaped(ITEM)
