"""Files made by NumPy, SciPy, h5py, the wave module or by hand, never by our writer."""

import io
import json
import shutil
import struct
import tarfile
import wave

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from hypothesis import given
from hypothesis import strategies as st

from tests.recordings.samples import PAIRS, SAMPLES, check, read, stored, write_sigmf
from tools.endpoints.recordings import open_source
from tools.endpoints.recordings.containers.sigmf.sections import entries
from tools.errors import UsageError

DATATYPES = ["ci8", "cu8"] + [
    f"c{kind}_{order}" for kind in ("f32", "f64", "i16", "i32", "u16", "u32") for order in ("le", "be")
]


@pytest.mark.parametrize("datatype", DATATYPES)
def test_sigmf_datatypes(tmp_path, datatype):
    check(write_sigmf(tmp_path, stored(datatype).tobytes(), datatype), tolerance=0.012 if "8" in datatype else 5e-5)


def test_sigmf_by_every_name_and_packaging(tmp_path):
    (folder := tmp_path / "in").mkdir()
    write_sigmf(folder, stored("cf32_le").tobytes(), encoding="utf-16")
    for name, mode in ("x.sigmf", "w"), ("x.SIGMF.gz", "w:gz"):
        with tarfile.open(tmp_path / name, mode) as archive:
            archive.add(folder, "in")
    shutil.make_archive(tmp_path / "x.sigmf", "zip", folder)
    (folder / "a.b.sigmf-data").rename(folder / "a.b.SIGMF-DATA")
    for name in "in/a.b", "in/a.b.SIGMF-DATA", "in/a.b.sigmf-meta", "x", "x.sigmf", "x.SIGMF.gz", "x.sigmf.zip":
        check(tmp_path / name)


def test_sigmf_headers_trailer_channels_and_gap(tmp_path):
    both = np.hstack([stored("ci16_le"), stored("ci16_le")[::-1]])
    data = b"abc" + both[:100].tobytes() + b"12345" + both[100:].tobytes() + b"the end"
    captures = [
        {"sample_start": 0, "header_bytes": 3, "global_index": 5000},
        {"sample_start": 100, "header_bytes": 5, "global_index": 5150},
    ]
    path = write_sigmf(tmp_path, data, "ci16_le", captures, num_channels=2, trailing_bytes=7, dataset="other.bin")
    check(path, warnings=1)
    source = open_source(path)
    assert [source.read().index, source.read().index] == [0, 150]


@pytest.mark.parametrize(
    ("name", "datatype", "rate"),
    [
        ("x.CFILE", "cf32_le", None),
        ("x.fc32", "cf32_le", None),
        ("gqrx_20240101_120000_433920000_1800000_fc.raw", "cf32_le", 1.8e6),
        ("g001_433.92M_250k.cu8", "cu8", 250e3),
        ("HackRF-20240101_120000-433_92MHz-2MSps-2MHz.complex16s", "ci8", 2e6),
        ("x.complex16u", "cu8", None),
        ("x_2.4Msps.cs8", "ci8", 2.4e6),
        ("take_10k.sc16", "ci16_le", None),
    ],
)
def test_raw_names(tmp_path, name, datatype, rate):
    stored(datatype).tofile(tmp_path / name)
    check(tmp_path / name, rate or 960e3, warnings=rate is None)


def test_a_partial_last_sample_costs_one_warning(tmp_path):
    check(write_sigmf(tmp_path, stored("cf32_le").tobytes() + b"abc"), warnings=1)


@pytest.mark.parametrize("datatype", ["cu8", "ci16_le", "ci32_le", "cf32_le"])
def test_wav_encodings(tmp_path, datatype):
    scipy.io.wavfile.write(tmp_path / "x.WAV", 2_400_000, stored(datatype))
    check(tmp_path / "x.WAV")


def test_wav_of_24_bits(tmp_path):
    with wave.open(str(tmp_path / "x.wav"), "wb") as file:
        file.setparams((2, 3, 2_400_000, 0, "NONE", ""))
        file.writeframes(stored("ci32_le").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes())
    check(tmp_path / "x.wav", tolerance=1e-6)


@pytest.mark.parametrize("stated", [280_004, "rf64", 0, 4000, 10**6, 0xFFFFFFFF])
def test_wav_chunks_and_wrong_lengths(tmp_path, stated):
    is_right = stated in (280_004, "rf64")
    head = b"RIFF\0\0\0\0WAVEJUNK\3\0\0\0abc\0"
    if stated == "rf64":
        head, stated = b"RF64\xff\xff\xff\xffWAVEds64" + struct.pack("<IQQQI", 28, 0, 280_004, 70_001, 0), 0xFFFFFFFF
    head += b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 2_400_000, 9_600_000, 4, 16) + b"auxi\2\0\0\0ab"
    tail = b"LIST\4\0\0\0INFO" if is_right else b"x"
    (tmp_path / "x.wav").write_bytes(head + b"data" + struct.pack("<I", stated) + stored("ci16_le").tobytes() + tail)
    check(tmp_path / "x.wav", warnings=not is_right)


@pytest.mark.parametrize(
    "array", [SAMPLES, SAMPLES.astype(">c8")[:, None], PAIRS, PAIRS.T, PAIRS.T.copy(), stored("ci16_le").copy("F")]
)
def test_numpy_and_matlab_shapes(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    check(tmp_path / "x.npy", 960e3, warnings=1)
    scipy.io.savemat(tmp_path / "x.mat", {"note": "text", "iq": array, "Fs": 2.4e6})
    check(tmp_path / "x.mat")


def test_matlab_7_3(tmp_path):
    with h5py.File(tmp_path / "x.mat", "w", userblock_size=512) as file:
        file["iq"] = SAMPLES.view([("real", "<f8"), ("imag", "<f8")])[None]
        file["fs"] = [[2.4e6]]
    check(tmp_path / "x.mat")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("x.cf32", b"", "empty"),
        ("x.wav", b"", "empty"),
        ("x.wav", b"RIFF\0\0\0\0WAVEfmt ", "header is cut"),
        ("x.npy", b"\x93NUMPY\1\0junk", "NumPy header"),
        ("x.mat", b"junk" * 100, "not a MATLAB file"),
        ("x.sigmf", b"junk" * 100, "not a SigMF archive"),
        ("x.sigmf-data", b"junk" * 100, "no .sigmf-meta"),
        ("x.sigmf-meta", b'{\n"global": {oops}}', "not valid JSON .line 2"),
        ("x.sigmf-meta", b'{"global": {"core:datatype": "ri16_le"}}', "real-valued"),
        ("x.sigmf-meta", b'{"global": {"core:datatype": "cu8"}}', "samples of .* are missing"),
        ("x.sigmf-meta", b'{"global": {"core:sample_rate": -1}}', "core:sample_rate"),
        ("x.sigmf-meta", b'{"global": {"core:extensions": [{"name": "zak", "version": "2.0.0"}]}}', "upgrade"),
    ],
)
def test_unreadable_files_name_the_cause(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(UsageError, match=words):
        read(tmp_path / name)


def test_mono_audio_is_refused(tmp_path):
    scipy.io.wavfile.write(tmp_path / "x.wav", 48_000, stored("ci16_le")[:, 0])
    with pytest.raises(UsageError, match="real-valued audio"):
        read(tmp_path / "x.wav")


@pytest.mark.parametrize("name", ["x.wav", "x.npy", "a.b.sigmf-meta"])
@given(changes=st.lists(st.tuples(st.integers(0, 130), st.binary(max_size=4)), min_size=1, max_size=3))
def test_damaged_headers_are_read_or_refused(tmp_path_factory, name, changes):
    folder = tmp_path_factory.mktemp("damaged")
    scipy.io.wavfile.write(folder / "x.wav", 2_400_000, stored("ci16_le")[:99])
    np.save(folder / "x.npy", SAMPLES[:99])
    write_sigmf(folder, bytes(800))
    content = bytearray((folder / name).read_bytes())
    for place, replacement in changes:
        content[place : place + len(replacement)] = replacement
    (folder / name).write_bytes(content)
    try:
        assert read(folder / name)[0].dtype == np.complex64
    except UsageError as error:
        assert name in str(error)


class Dribble(io.StringIO):
    def read(self, size):
        return super().read(3)


SCALARS = st.none() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()


@given(st.dictionaries(st.text(), SCALARS | st.lists(SCALARS | st.dictionaries(st.text(), SCALARS))))
def test_streamed_json_equals_the_standard_parser(document):
    wanted = [(key, item) for key, value in document.items() for item in (value if type(value) is list else [value])]
    assert list(entries(Dribble(json.dumps(document, indent=1)))) == wanted


def test_json_as_python_writes_it_and_editors_leave_it():
    text = '{"global": {"a": NaN, "b": -Infinity, "c": "NaN,] \\ud83d", "d": 1e999,},\n\u00a0"captures": [{}, ],}\x1a'
    described = {"a": None, "b": None, "c": "NaN,] \ufffd", "d": float("inf")}
    assert list(entries(Dribble(text))) == [("global", described), ("captures", {})]
