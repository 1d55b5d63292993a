"""Long arrays are read by a quicker parser where they are plain JSON. It must not show."""

import io
import json

import pytest

from tools.endpoints.recordings.containers.sigmf.sections import entries

NOTES = [{"core:sample_start": start, "core:comment": f"}}, {{ {start}"} for start in range(3000)]


def metadata(odd_line):
    lines = [f"{json.dumps(note)}," for note in NOTES]
    lines.insert(2000, odd_line)
    return io.StringIO('{"annotations": [\n' + "\n".join(lines) + '\n{}], "captures": [{"a": 1}]}')


@pytest.mark.parametrize(
    ("odd_line", "odd_notes"),
    [("", []), ("// {},", []), ('{"a": NaN},', [{"a": None}]), ('{"a": "\\ud800",},', [{"a": "\ufffd"}])],
)
def test_every_entry_comes_once_in_its_section(odd_line, odd_notes):
    notes = [*NOTES[:2000], *odd_notes, *NOTES[2000:], {}]
    assert list(entries(metadata(odd_line))) == [*(("annotations", note) for note in notes), ("captures", {"a": 1})]


@pytest.mark.parametrize(("odd_line", "fault"), [("{oops},", "line 2002"), ("[" * 300 + "]" * 300 + ",", "too deeply")])
def test_a_late_fault_is_named(odd_line, fault):
    with pytest.raises(ValueError, match=fault):
        list(entries(metadata(odd_line)))
