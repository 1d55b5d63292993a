"""SigMF metadata as an editor saved it, or as a person spelt it."""

import io
import json

import pytest

from modem import Waveform
from tools.endpoints.recordings import open_source
from tools.endpoints.recordings.containers.sigmf.sections import entries
from tools.errors import UsageError

COMMENTED = """// taken on the "roof }
{"global": { # by hand
  "core:description": "see http://x/*y*/ #1", /* an odd " and a },
  over two lines */ "n": 1, // the last
 }, "captures": [{"a": 2}, /**/ ]
} // the end"""


def described(folder, fields, encoding="utf-8"):
    (folder / "x.sigmf-data").write_bytes(bytes(800))
    text = json.dumps({"global": {"core:datatype": "cf32_le", "core:sample_rate": 1e6} | fields}, ensure_ascii=False)
    (folder / "x.sigmf-meta").write_text(text, encoding)
    return open_source(folder / "x.sigmf-meta").read().info


def test_comments_are_passed_over_wherever_a_read_ends():
    class Cut(io.StringIO):
        def read(self, size):
            return super().read(size if self.tell() else place)

    wanted = [("global", {"core:description": "see http://x/*y*/ #1", "n": 1}), ("captures", {"a": 2})]
    for place in range(1, len(COMMENTED)):
        assert list(entries(Cut(COMMENTED))) == wanted, place


def test_a_fault_after_a_comment_keeps_its_line():
    with pytest.raises(ValueError, match="line 4"):
        list(entries(io.StringIO(COMMENTED.replace('"n": 1', '"n" 1'))))


@pytest.mark.parametrize(
    ("author", "encoding"), [("ソフト無線の表", "cp932"), ("能表", "cp932"), ('Jürgen, "André"\n', "cp1252")]
)
def test_a_code_page_keeps_its_text_though_a_byte_looks_like_a_backslash(tmp_path, author, encoding):
    assert described(tmp_path, {"core:author": author}, encoding).metadata.fields["core:author"] == author


def test_the_waveform_and_rate_may_be_spelt_as_flags_are(tmp_path):
    typed = {"Pulse": "RRC", "modulation": "16-QAM", "code-rate": 0.75, "max_delay": "5 µs", "grid": [16, 64]}
    info = described(tmp_path, {"zak:waveform": typed, "core:sample_rate": "2.4 MS/s"})
    assert info.waveform == Waveform(pulse="rrc", modulation="16qam", code_rate="3/4", max_delay_s=5e-6, grid="16x64")
    assert info.sample_rate_hz == 2.4e6


@pytest.mark.parametrize(
    ("typed", "words"),
    [({"pdr_db": "3 dBm"}, "pdr_db: 'dBm'"), ({"pdr": 1, "pdr_db": 2}, "given twice"), ({"plus": "gs"}, "plus")],
)
def test_a_doubtful_waveform_is_refused_with_its_key(tmp_path, typed, words):
    with pytest.raises(UsageError, match=words):
        described(tmp_path, {"zak:waveform": typed})
