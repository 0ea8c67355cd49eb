"""The journal of unfinished work, in both of its layouts."""

import pytest

from bayesmix import InputError
from bayesmix._support.journal import JournalFile, JournalFormat

HEADER = b'{"format": "notes", "format_version": 1, "seed": 7}\n'
LINES, BINARY = (JournalFormat("notes", 1, "notes", binary) for binary in (False, True))


def records(journal, parse=bytes):
    return list(iter(lambda: journal.read(parse), None))


@pytest.mark.parametrize(
    ("kind", "body"), [(LINES, b"a\nbc\n"), (BINARY, bytes(7) + b"\1a" + bytes(7) + b"\2bc")]
)
def test_a_kill_at_any_byte_costs_only_the_unfinished_record(tmp_path, kind, body):
    path = tmp_path / "journal"
    journal = JournalFile(path, kind)
    assert journal.seed is None and not path.exists()
    journal.begin({"seed": 7})
    journal.add(b"a")
    journal.add(b"bc")
    assert path.read_bytes() == HEADER + body and records(journal) == []
    for length in range(len(HEADER) - 1, len(HEADER + body)):
        path.write_bytes((HEADER + body)[:length])
        journal = JournalFile(path, kind)
        assert journal.seed == 7 and journal.is_of({"seed": 7}) and not journal.is_of({"seed": 8})
        kept = records(journal)
        assert kept == [b"a"] * (length >= len(HEADER) + body.index(b"a") + 2 - kind.binary)
        for record in [b"a", b"bc"][len(kept) :]:
            journal.add(record)
        assert path.read_bytes() == HEADER + body


def test_a_record_that_cannot_be_used_goes_with_all_after_it(tmp_path):
    (path := tmp_path / "journal").write_bytes(HEADER + b"a\n?\nc\n")
    journal = JournalFile(path, LINES)
    assert records(journal, lambda line: None if b"?" in line else line) == [b"a"]
    journal.add(b"b")
    assert path.read_bytes() == HEADER + b"a\nb\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x80\0", "not a file of notes"),
        (b"[1]\n", "not a file of notes"),
        (HEADER.replace(b"notes", b"other"), "not a file of notes"),
        (HEADER.replace(b"seed", b"seat"), "not a file of notes"),
        (HEADER.replace(b"1", b"2"), r"a newer bayesmix wrote this \(format version 2"),
    ],
)
def test_a_foreign_or_newer_file_is_refused_and_kept(tmp_path, content, message):
    (path := tmp_path / "journal").write_bytes(content)
    with pytest.raises(InputError, match=message):
        JournalFile(path, BINARY)
    assert path.read_bytes() == content
