"""Tables of samples as people save them."""

import gzip

import numpy as np
import pytest

from tests.recordings.samples import SAMPLES, read
from tools.endpoints.recordings import open_source
from tools.errors import UsageError

FEW = SAMPLES[:3000]


def table(head, row, samples=FEW):
    rows = (row.format(n=n, t=n / 2.4e6, us=n / 2.4, i=z.real, q=z.imag) for n, z in enumerate(samples))
    return head + "\n".join(rows)


def decimal_commas(text):
    return text.replace(".", ",")


TABLES = {
    "bare": (table("", "{i:.5f}, {q:.5f}"), None),
    "spaces": (table("% from MATLAB\n", "  {i:.5e}   {q:.5e}") + "\n\n", None),
    "tabs and decimal commas": (decimal_commas(table("I\tQ\n", "{i:.5f}\t{q:.5f}")), None),
    "spaces and decimal commas": (decimal_commas(table("", "{i:.5f} {q:.5f}")), None),
    "semicolons": (decimal_commas(table("sep=;\nTime [s];I;Q\n", "{t:.9f};{i:.5f};{q:.5f};")) + "\n;;;\n", 2.4e6),
    "quoted decimal commas": (decimal_commas(table("", '"{i:.5f}","{q:.5f}"')), None),
    "Q first": (table("Take 2\n\nq,i\n", "{q:.5f},{i:.5f}"), None),
    "microseconds": (table("time,real,imag\n(µs),(V),(V)\n", "{us:.3f},{i:.5f},{q:.5f}"), 2.4e6),
    "unnamed times": (table("", "{t:.6e},{i:.5f},{q:.5f}"), 2.4e6),
    "a count": (table(",0,1\n", "{n},{i:.5f},{q:.5f}"), None),
    "a label": (table("when,I,Q\n", "2024-01-01 12:00,{i:.5f},{q:.5f}"), None),
    "NumPy's complex": (table("# sample_rate=2.4e6\n", " ({i:.5e}{q:+.5e}j)"), 2.4e6),
    "MATLAB's complex": (table("Points,3000\nSample Rate (Hz),2400000\n", "{i:.5f}{q:+.5f}i"), 2.4e6),
    "spaced complex": (table("", "{t:.9f}\t{i:.5f} + {q:.5f}i").replace("+ -", "- "), 2.4e6),
    "comments and minus signs": (table("", "{i:.5f},{q:.5f} # row {n}\n").replace("-", "\u2212"), None),
}


@pytest.mark.parametrize("style", TABLES)
def test_tables_give_the_samples_and_the_rate(tmp_path, style):
    text, rate = TABLES[style]
    for encoding, newline in ("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r"):
        content = text if encoding != "cp1252" else text.replace("\u2212", "-")
        (path := tmp_path / "x.txt").write_text(content, encoding, newline=newline)
        samples, got_rate, said = read(path)
        np.testing.assert_allclose(samples, FEW, atol=1e-5)
        assert (got_rate, len(said)) == (rate or 960e3, rate is None), said


def test_a_row_that_is_no_sample_leaves_a_gap_and_a_word(tmp_path):
    (path := tmp_path / "x.csv").write_text(table("I,Q\n", "{i},{q}", SAMPLES[:20_000]) + "\n0.1,oops\n0.5,0.25\n0.7")
    said = []
    last = list(iter(open_source(path, sample_rate_hz=1e6, warn=said.append).read, None))[-1]
    assert (last.index, last.samples.tolist()) == (20_001, [0.5 + 0.25j])
    assert said == [f"line 20002 of {path} is not a sample; leaving out such rows"]
    path.write_text(table("I,Q\nn/a,0.5\n", "{i},{q}"))
    assert read(path, sample_rate_hz=1e6)[2] == [f"line 2 of {path} is not a sample; leaving out such rows"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("", "{i}"), "one column of real values"),
        (table("", "{t},{i}"), "one column of real values"),
        (table("", "{i},{q},{q},{i}"), "4 columns"),
        (table("magnitude,phase\n", "{i},{q}"), "table of 'magnitude'"),
        ("delay_us,power_db\n0,0\n1.5,-2\n", "table of 'delay us'"),
        ("1,234;-567\n12,001;3\n", "thousands separators"),
        ("0.5," * 1_000_000, "line of over 65536 characters"),
        ("# nothing\n" * 100_000, "not a table"),
        ("0.5,0.25\n" * 100_000 + "0,5;0,25;x\n" * 101, "over 100 rows"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_ambiguous_or_past_a_limit_is_refused(tmp_path, text, words):
    (path := tmp_path / "x.csv.gz").write_bytes(gzip.compress(text.encode(), 1))
    with pytest.raises(UsageError, match=words):
        read(path)
