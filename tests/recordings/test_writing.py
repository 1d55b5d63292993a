import gzip
import json
import lzma
import struct

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf

from modem import Waveform
from tools.endpoints.base import Block, StreamInfo
from tools.endpoints.recordings import check_sink, open_sink, open_source
from tools.endpoints.recordings.containers.matlab import MatSink
from tools.endpoints.recordings.containers.wav import WavSink, wav_header
from tools.endpoints.recordings.formats import CF32
from tools.endpoints.table import endpoint_at
from tools.errors import JobError, UsageError
from tools.fileplan import FilePlan

SAMPLES = (2 * np.exp(0.1j * np.arange(1000))).astype(np.complex64)
INFO = StreamInfo(960e3, Waveform(modulation="qpsk"), data_power=4.0, peak=4.0)


def save(path, *blocks, **options):
    sink = open_sink(path, **options)
    for block in blocks or [Block(SAMPLES, 0, INFO, (10, 400))]:
        sink.write(block)
    sink.close()
    sink.close()
    return sink


def spans(path):
    return [
        (note["core:sample_start"], note["core:sample_count"]) for note in json.loads(path.read_text())["annotations"]
    ]


@pytest.mark.parametrize("datatype", ["cf32", "ci16", "cu8", "ci32_be"])
def test_sigmf_is_valid_and_states_its_own_power(tmp_path, datatype):
    save(path := tmp_path / "x.sigmf-meta", format=datatype)
    theirs = sigmf.fromfile(str(path))
    theirs.validate()
    block = open_source(path).read()
    np.testing.assert_allclose(block.samples, theirs.read_samples(), atol=0.01)
    assert np.mean(abs(block.samples) ** 2) == pytest.approx(block.info.data_power, rel=0.01)
    assert (block.marks, block.info.waveform) == ((10, 400), INFO.waveform)
    assert spans(path) == [(10, 390), (400, 600)]


def test_gaps_and_marks_come_back_and_the_file_opens_at_every_moment(tmp_path):
    sink = open_sink(path := tmp_path / "x.sigmf-meta")
    starts = range(0, 60 * 1500, 1500)
    for start in starts:
        sink.write(Block(SAMPLES, start, INFO, (start + 7,)))
        assert len(json.loads(path.read_text())["captures"]) == start // 1500 + 1
    sink.close()
    sigmf.fromfile(str(path)).validate()
    blocks = iter(open_source(path).read, None)
    assert [(block.index, block.marks) for block in blocks] == [(start, (start + 7,)) for start in starts]


def test_found_frames_are_annotated_at_their_place_in_the_file(tmp_path):
    sink = open_sink(path := tmp_path / "x.sigmf-meta")
    for index in 5000, 9000:
        sink.write(Block(SAMPLES, index, INFO))
    sink.annotate(5100, 300, "first")
    sink.annotate(9900, 300, "cut by the end")
    sink.close()
    assert spans(path) == [(100, 300), (1900, 100)]


def test_wav_is_read_by_scipy_before_it_is_closed(tmp_path):
    sink = open_sink(tmp_path / "x.wav")
    sink.write(Block(SAMPLES, 0, INFO))
    rate, pairs = scipy.io.wavfile.read(tmp_path / "x.wav")
    sink.close()
    assert rate == 960_000
    np.testing.assert_allclose(pairs @ [1, 1j], SAMPLES * 32768 / 4, atol=1)


def test_wav_has_the_44_byte_header_that_sdr_plus_plus_reads(tmp_path):
    save(path := tmp_path / "x.wav")
    fields = struct.unpack_from("<4sI4s4sIHHIIHH4sI", content := path.read_bytes())
    assert fields == (b"RIFF", 4036, b"WAVE", b"fmt ", 16, 1, 2, 960_000, 3_840_000, 4, 16, b"data", 4000)
    np.testing.assert_allclose(np.frombuffer(content[44:], "<i2").reshape(-1, 2) @ [1, 1j], SAMPLES * 8192, atol=1)


def test_a_long_wav_becomes_rf64(tmp_path, monkeypatch):
    assert struct.unpack_from("<QQ", wav_header(CF32, 960e3, 2**30, rf64=True), 28) == (2**33, 2**30)
    assert wav_header(CF32, 960e3, 2**30)[40:] == b"\xff" * 4
    monkeypatch.setattr(WavSink, "most_plain_bytes", 100)
    save(path := tmp_path / "x.wav", format="cf32")
    assert (path.read_bytes()[:4], list(tmp_path.iterdir())) == (b"RF64", [path])
    np.testing.assert_array_equal(scipy.io.wavfile.read(path)[1] @ [1, 1j], SAMPLES)


def test_clipping_is_counted_and_does_not_wrap(tmp_path):
    warnings = []
    block = Block(np.array([1, 5, -5 + 5j], np.complex64), 0, INFO)
    assert save(tmp_path / "x.cs8", block, warn=warnings.append).clipped_samples == 2
    assert np.fromfile(tmp_path / "x.cs8", np.int8).tolist() == [32, 0, 127, 0, -128, 127]
    assert "2 samples were clipped" in warnings[0]


def test_files_are_replaced_only_on_request_and_the_input_never(tmp_path):
    save(path := tmp_path / "x.sigmf-meta")
    (tmp_path / "link.cf32").symlink_to(tmp_path / "x.sigmf-data")
    with pytest.raises(UsageError, match="--overwrite"):
        open_sink(path)
    plan = FilePlan()
    endpoint_at(str(tmp_path / "x")).declare_input(plan, "--in")
    endpoint_at(str(tmp_path / "link.cf32")).declare_output(plan, "--out", overwrite=True)
    with pytest.raises(UsageError, match="also the input"):
        plan.check()
    open_sink(path, overwrite=True).close()
    assert len(open_source(path).read().samples) == 1000
    save(path, Block(SAMPLES[:5], 0, INFO), overwrite=True)
    assert len(open_source(path).read().samples) == 5


def test_a_full_disk_is_named():
    with pytest.raises(JobError, match="No space left"):
        save("/dev/full")


@pytest.mark.parametrize(("format", "dtype"), [(None, np.complex64), ("cf64", np.complex128)])
def test_npy_and_mat_load_at_every_moment(tmp_path, format, dtype):
    npy, mat = sinks = [open_sink(tmp_path / name, format) for name in ("x.npy", "x.mat")]
    for end in 400, 999:
        for sink in sinks:
            sink.write(Block(SAMPLES[400 * (end > 400) : end], 0, INFO))
        np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), SAMPLES[:end].astype(dtype), strict=True)
        np.testing.assert_array_equal([1, 1j] @ scipy.io.loadmat(tmp_path / "x.mat")["iq"], SAMPLES[:end])
    npy.close()
    mat.close()
    workspace = scipy.io.loadmat(tmp_path / "x.mat")
    np.testing.assert_array_equal(workspace["iq"], SAMPLES[:999, None].astype(dtype), strict=True)
    assert workspace["fs"] == 960e3


def test_a_full_mat_file_keeps_what_it_has(tmp_path, monkeypatch):
    monkeypatch.setattr(MatSink, "most_bytes", 12_000)
    sink = open_sink(tmp_path / "x.mat")
    sink.write(Block(SAMPLES, 0, INFO))
    with pytest.raises(JobError, match="first 1000 samples are kept"):
        sink.write(Block(SAMPLES, 1000, INFO))
    sink.close()
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "x.mat")["iq"][:, 0], SAMPLES)


@pytest.mark.parametrize(
    ("name", "load", "full_scale"),
    [
        ("x.s16", lambda path: np.fromfile(path, "<i2"), 32768),
        ("x.C16", lambda path: np.fromfile(path, "<i2"), 32768),
        ("x.sc16q11", lambda path: np.fromfile(path, "<i2"), 2048),
        ("x.s8", lambda path: np.fromfile(path, "i1"), 128),
        ("x.u8", lambda path: np.fromfile(path, "u1") - 127.5, 128),
        ("x.f32", lambda path: np.fromfile(path, "<f4"), 4),
        ("x.cs16.gz", lambda path: np.frombuffer(gzip.decompress(path.read_bytes()), "<i2"), 32768),
        ("x.cf32.xz", lambda path: np.frombuffer(lzma.decompress(path.read_bytes()), "<f4"), 4),
        ("x.csv", lambda path: np.loadtxt(path, delimiter=",", skiprows=2), 4),
    ],
)
def test_files_are_written_as_named(tmp_path, name, load, full_scale):
    warnings = []
    save(tmp_path / name, warn=warnings.append)
    np.testing.assert_allclose(load(tmp_path / name).reshape(-1, 2) @ [1, 1j] / full_scale, SAMPLES / 4, atol=0.006)
    assert warnings == []


def test_checking_a_sink_touches_nothing(tmp_path):
    for name in "x.sigmf-meta", "x.wav", "x.mat", "x.cs16.gz":
        check_sink(tmp_path / name)
    with pytest.raises(UsageError, match="choose cf32 or cf64"):
        check_sink(tmp_path / "x.mat", "cu8")
    assert list(tmp_path.iterdir()) == []
