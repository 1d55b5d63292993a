"""SigMF metadata: how it may be spelt, what it vouches for, and what copies keep of it."""

import hashlib
import json

import pytest
import sigmf

from tests.recordings.samples import check, read, stored, write_sigmf
from tests.support import summary
from tools.endpoints.recordings import open_sink, open_source
from tools.errors import UsageError

DATA = stored("cf32_le").tobytes()


def edit(path, encoding="utf-8", **sections):
    meta = json.loads(path.read_text())
    meta["global"] |= sections.pop("described", {})
    path.write_text(json.dumps(meta | sections, ensure_ascii=False), encoding)


def test_sha512_is_checked(tmp_path):
    data, captures = b"head" + DATA + b"tail", [{"sample_start": 0, "header_bytes": 4}]
    fields = {"sha512": hashlib.sha512(data).hexdigest().upper(), "trailing_bytes": 4}
    check(write_sigmf(tmp_path, data, captures=captures, **fields))
    samples, _, said = read(write_sigmf(tmp_path, data[:80_008], captures=captures, **fields))
    assert len(samples) == 10_000
    assert ["core:sha512" in line for line in said] == [True]


def test_annotations_show_that_a_dataset_was_cut(tmp_path):
    edit(path := write_sigmf(tmp_path, DATA), annotations=[{"core:sample_start": 90_000}])
    assert ["may be cut short" in line for line in read(path)[2]] == [True]


def test_whole_numbers_may_be_spelt_as_floats_or_text_and_others_get_a_word(tmp_path):
    notes = [{"core:sample_start": start, "core:label": "zak frame"} for start in (28.0, 1e3, "2000", 2500.5, 3000)]
    edit(path := write_sigmf(tmp_path, DATA, captures=[{"sample_start": 0.0, "frequency": "4e8"}]), annotations=notes)
    said = []
    block = open_source(path, warn=said.append).read()
    assert (block.marks, block.info.metadata.frequency_at(0)) == ((28, 1000, 2000, 3000), 4e8)
    assert ["no whole core:sample_start" in line for line in said] == [True]


@pytest.mark.parametrize("value", ['"' + "x" * (17 << 20) + '"', "[" * 1000 + "]" * 1000], ids=["long", "deep"])
def test_metadata_past_its_limits_is_refused(tmp_path, value):
    (path := tmp_path / "x.sigmf-meta").write_text('{"global": {"core:description": ' + value + "}}")
    with pytest.raises(UsageError, match="over 16 MB"):
        open_source(path)


def test_a_copy_keeps_every_capture_and_annotation_across_a_gap(tmp_path):
    captures = [
        {"sample_start": 0, "global_index": 500, "frequency": 433e6, "datetime": "2024-01-01T12:00:00Z"},
        {"sample_start": 100, "frequency": 434e6},
        {"sample_start": 300, "global_index": 900, "frequency": 435e6},
    ]
    path = write_sigmf(tmp_path, DATA, captures=captures, sha512=hashlib.sha512(DATA).hexdigest())
    theirs = [{"core:sample_start": start, "core:sample_count": 9, "core:label": "door"} for start in (5, 310, 69_990)]
    edit(path, "cp1252", described={"core:author": "Jürgen"}, annotations=theirs)
    sink = open_sink(copy := tmp_path / "copy.sigmf-meta", "ci16")
    for block in iter(open_source(path).read, None):
        sink.write(block)
    sink.annotate(150, 50)
    sink.annotate(420, 50)
    sink.close()
    sigmf.fromfile(str(copy)).validate()
    kept = json.loads(copy.read_text())
    assert kept["global"]["core:author"] == "Jürgen"
    assert kept["captures"] == json.loads(path.read_text("cp1252"))["captures"]
    assert kept["annotations"][::2] == theirs
    ours = [(note["core:sample_start"], note["core:freq_lower_edge"]) for note in kept["annotations"][1::2]]
    assert ours == [(150, 434e6 - 1.2e6), (320, 435e6 - 1.2e6)]


def test_chan_and_rx_keep_the_users_metadata_and_box_each_frame(tmp_path):
    sent, faded, found = (tmp_path / f"{name}.sigmf-meta" for name in ("sent", "faded", "found"))
    tuning = "--codec", "native", "--freq-offset", 300e3
    summary("tx", "--frames", 3, "--sample-rate", 1.92e6, "--out", sent, *tuning)
    frames = json.loads(sent.read_text())["annotations"]
    assert {(note["core:freq_lower_edge"], note["core:freq_upper_edge"]) for note in frames} == {(60e3, 540e3)}
    for note in frames:
        note["core:freq_lower_edge"] += 915e6
        note["core:freq_upper_edge"] += 915e6
    capture = {"core:sample_start": 0, "core:frequency": 915e6, "core:datetime": "2024-01-01T12:00:00Z"}
    theirs = {"core:sample_start": frames[1]["core:sample_start"] + 500, "core:comment": "a car passes"}
    edit(sent, described={"core:author": "Ada"}, captures=[capture], annotations=[*frames[:2], theirs, frames[2]])
    summary("chan", "--in", sent, "--out", faded, "--model", "awgn", "--snr", 30)
    assert summary("rx", "--in", faded, "--annotate", found, *tuning)["frames_ok"] == 3
    for path in faded, found:
        sigmf.fromfile(str(path)).validate()
        kept = json.loads(path.read_text())
        assert (kept["global"]["core:author"], kept["captures"]) == ("Ada", [capture])
        assert kept["annotations"].pop(2) == theirs
        edges = [(note["core:freq_lower_edge"], note["core:freq_upper_edge"]) for note in kept["annotations"]]
        assert edges == [(915.06e6, 915.54e6)] * 3
