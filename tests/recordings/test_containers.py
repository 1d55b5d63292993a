"""Each form, made here from its specification or by its own program, is known by its bytes under any name."""

import bz2
import gzip
import io
import json
import lzma
import os
import shutil
import struct
import subprocess
import tarfile
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from tests.recordings.samples import PAIRS, SAMPLES, check, read, stored, write_sigmf
from tests.support import TIMEOUT_S
from tools.endpoints.recordings import files_of, open_sink, open_source
from tools.errors import UsageError


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def tar_of(files):
    def write(file):
        with tarfile.open(fileobj=file, mode="w") as archive:
            for name, content in files.items():
                member = tarfile.TarInfo(name)
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))

    return written(write)


def zip_of(files):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return written(write)


def sdriq(bits, count=None):
    header = struct.pack("<IQQII", 2_400_000, 433_920_000, 1_700_000_000_000, bits, 0)
    values = stored("ci16_le") if bits == 16 else stored("ci32_le") >> 8
    return header + struct.pack("<I", zlib.crc32(header)) + values[:count].tobytes()


def blue(order, code, datatype, count=None):
    data, header = stored(datatype)[:count].tobytes(), bytearray(512)
    header[:12] = b"BLUE" + {"<": b"EEEI", ">": b"IEEE"}[order] * 2
    struct.pack_into(order + "ddi2s", header, 32, 512, len(data), 1000, code)
    struct.pack_into(order + "ddi", header, 256, 0, 1 / 2.4e6, 1)
    return bytes(header) + data + b"an extended header follows the data"


def iq_tar(values, form="complex", channels=1):
    name = f"x.{form}.{channels}ch.{values.dtype.name}"
    xml = f"""<?xml version="1.0" encoding="UTF-8"?>
<RS_IQ_TAR_FileFormat fileFormatVersion="2"><Samples>{len(values)}</Samples><Clock unit="Hz">2.4e+006</Clock>
<Format>{form}</Format><DataType>{values.dtype.name}</DataType><NumberOfChannels>{channels}</NumberOfChannels>
<DataFilename>{name}</DataFilename></RS_IQ_TAR_FileFormat>"""
    return tar_of({name: values.tobytes(), "x.xml": xml.encode(), "view.xslt": b"<xsl/>"})


def sigmf_archive(count=None):
    meta = json.dumps({"global": {"core:datatype": "ci16_le", "core:sample_rate": 2.4e6}})
    return tar_of({"x/x.sigmf-data": stored("ci16_le")[:count].tobytes(), "x/x.sigmf-meta": meta.encode()})


FORMS = {
    "wav": lambda count: written(lambda file: scipy.io.wavfile.write(file, 2_400_000, stored("ci16_le")[:count])),
    "npz": lambda count: written(lambda file: np.savez(file, fs=2.4e6, iq=stored("ci16_le")[:count].T.copy())),
    "mat": lambda count: written(lambda file: scipy.io.savemat(file, {"x": stored("ci16_le")[:count], "fs": 2.4e6})),
    "sdriq": lambda count: sdriq(16, count),
    "blue": lambda count: blue(">", b"CI", "ci16_be", count),
    "iq.tar": lambda count: iq_tar(stored("ci16_le")[:count]),
    "sigmf": sigmf_archive,
    "csv": lambda count: written(lambda file: np.savetxt(file, PAIRS[:count], "%.3f", ",", header="fs = 2.4 MHz")),
}
PACKINGS = {
    "": bytes,
    ".gz": lambda content: gzip.compress(content, 1),
    ".bz2": lambda content: bz2.compress(content, 1),
    ".xz": lambda content: lzma.compress(content, preset=0),
    ".zip": lambda content: zip_of({"README.txt": b"hello\n", "__MACOSX/._x.cu8": b"x", "in/x.cu8": content}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_read_under_a_wrong_name_and_every_compression(tmp_path, form):
    content = FORMS[form](None)
    for pack in PACKINGS.values():
        (path := tmp_path / "x.cf32").write_bytes(pack(content))
        check(path, tolerance=1e-3)


@pytest.mark.parametrize("suffix", [".gz", ".bz2", ".xz"])
def test_compressed_raw_samples_keep_their_name(tmp_path, suffix):
    (path := tmp_path / f"x_2.4Msps.cs16{suffix}").write_bytes(PACKINGS[suffix](stored("ci16_le").tobytes()))
    check(path)
    stored("ci16_le").tofile(path)  # as a browser that unpacks while it downloads leaves it
    check(path)


def test_a_cut_gzip_gives_what_it_holds_and_a_damaged_one_is_named(tmp_path):
    content = gzip.compress(stored("ci16_le").tobytes(), 1)
    (path := tmp_path / "x_2.4Msps.cs16.gz").write_bytes(half := content[: len(content) // 2])
    samples, _, said = read(path)
    assert len(samples) == len(zlib.decompressobj(31).decompress(half)) // 4
    np.testing.assert_allclose(samples, SAMPLES[: len(samples)], atol=1e-4)
    assert "cut short" in said[0]
    path.write_bytes(content[:-8] + bytes(8))
    with pytest.raises(UsageError, match="is damaged"):
        read(path)


@pytest.mark.parametrize(
    ("name", "values", "rate"),
    [
        ("RTL-SDR-20240101_120000-433_92MHz-2_4MSps.complex", stored("cf32_le"), 2.4e6),
        ("USRP-20240101_120000-2_45GHz-1_024MSps-1_024MHz.complex32s", stored("ci16_le"), 1.024e6),
        ("take_2_1Msps.s16", stored("ci16_le"), 1e6),
        ("x_2p4Msps.s8", stored("ci8"), 2.4e6),
        ("x_2.4Msps.u8", stored("cu8"), 2.4e6),
        ("x_2.4Msps.f32", stored("cf32_le"), 2.4e6),
        ("x_2.4Msps.C16", stored("ci16_le"), 2.4e6),
        ("x_2.4Msps.sc16q11", stored("ci16_le") >> 4, 2.4e6),
    ],
)
def test_names_of_raw_files(tmp_path, name, values, rate):
    values.tofile(tmp_path / name)
    check(tmp_path / name, rate)


def test_a_portapack_capture_takes_its_rate_from_its_note(tmp_path):
    stored("ci16_le").tofile(path := tmp_path / "BBD_0001.C16")
    (note := tmp_path / "BBD_0001.TXT").write_bytes(b"sample_rate=500000\r\ncenter_frequency=433920000\r\n")
    check(path, 500e3)
    assert open_source(path).info.metadata.frequency_at(0) == 433.92e6
    assert files_of(path) == [path, note]
    said = []
    open_sink(path, overwrite=True, warn=said.append)
    assert [str(note) in line for line in said] == [True]


@pytest.mark.parametrize(
    "suffix", [".s16", ".u8", ".sc16q11", ".cs16.gz", ".wav.gz", ".csv", ".npz", ".sdriq", ".iq.tar", ".zip"]
)
def test_floats_that_version_0_1_wrote_under_a_name_it_did_not_know_still_open(tmp_path, suffix):
    stored("cf32_le").tofile(path := tmp_path / f"x_2.4Msps{suffix}")
    check(path, warnings=1, tolerance=1e-6)
    stored("ci16_le").tofile(path)
    np.testing.assert_allclose(read(path, format="ci16")[0], SAMPLES, atol=1e-4)


@pytest.mark.parametrize(
    ("content", "warnings"),
    [
        (lambda: sdriq(24), 0),
        (lambda: sdriq(16)[:28] + b"\0\0\0\0" + sdriq(16)[32:], 1),
        (lambda: blue("<", b"CF", "cf32_le"), 0),
        (lambda: iq_tar(np.stack([abs(SAMPLES), np.angle(SAMPLES)], 1), "polar"), 0),
        (lambda: iq_tar(np.hstack([stored("cf32_le"), stored("cf32_le")[::-1]]), channels=2), 1),
        (lambda: tar_of({"x_2.4Msps.complex.1ch.float32": stored("cf32_le").tobytes()}), 0),
        (lambda: written(lambda file: np.savez_compressed(file, I=PAIRS[:, 0], Q=PAIRS[:, 1], rate=2_400_000)), 0),
    ],
)
def test_other_shapes_of_the_forms(tmp_path, content, warnings):
    (path := tmp_path / "x.sdriq").write_bytes(content())
    check(path, warnings=warnings, tolerance=1e-4)


@pytest.mark.parametrize(
    "workspace",
    [
        {"I": SAMPLES.real, "Q": SAMPLES.imag, "i": 7.0, "q": 3.0, "gain": 1j, "fs": 2.4e6},
        {"rx_re": SAMPLES.real[:, None], "rx_im": SAMPLES.imag, "Fs": 2.4e6},
        {"capture": {"iq": SAMPLES, "sample_rate": 2.4e6, "note": "text"}},
        {"Y": SAMPLES[:, None], "XDelta": 1 / 2.4e6},
    ],
)
def test_matlab_workspaces(tmp_path, workspace):
    scipy.io.savemat(tmp_path / "workspace.mat", workspace)
    check(tmp_path / "workspace.mat")


def test_matlab_4_has_no_signature(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"iq": SAMPLES.astype(np.complex64), "fs": 2.4e6}, format="4")
    check(tmp_path / "x.mat")


def test_hdf5_with_a_group(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["run/I"], file["run/Q"], file["run/fs"] = SAMPLES.real, SAMPLES.imag, 2.4e6
    check(tmp_path / "x.h5")


def test_a_sigmf_collection_reads_its_first_recording_and_lists_them_all(tmp_path):
    for name in "ab":
        (stored("cf32_le") * (name == "a")).tofile(data := tmp_path / f"{name}.sigmf-data")
        fields = {"core:datatype": "cf32_le", "core:sample_rate": 2.4e6}
        sigmf.SigMFFile(data_file=data, global_info=fields).tofile(tmp_path / name)
    sigmf.SigMFCollection(["a.sigmf-meta", "b.sigmf-meta"], base_path=tmp_path).tofile(tmp_path / "all")
    check(tmp_path / "all.sigmf-collection", warnings=1)
    assert sorted(files_of(tmp_path / "all")) == sorted(tmp_path.iterdir())


def test_a_dataset_is_read_by_the_metadata_that_names_it_and_is_never_overwritten(tmp_path):
    captures = [{"sample_start": 0, "header_bytes": 3}]
    meta = write_sigmf(tmp_path, b"abc" + stored("ci16_be").tobytes(), "ci16_be", captures, dataset="a.b.bin")
    check(data := tmp_path / "a.b.bin")
    assert {*files_of(meta)} == {*files_of(data)} == {*files_of(tmp_path / "a.b")} == {meta, data}
    assert files_of(meta, writing=True) == [tmp_path / "a.b.sigmf-data", meta]


def test_sigmf_whose_files_were_compressed_or_renamed_one_by_one(tmp_path):
    meta = write_sigmf(tmp_path, stored("ci16_le").tobytes(), "ci16_le")
    data = meta.with_suffix(".sigmf-data")
    (packed := tmp_path / "a.b.sigmf-data.gz").write_bytes(gzip.compress(data.read_bytes(), 1))
    data.unlink()
    for path in meta, packed, tmp_path / "a.b":
        check(path)
        assert {*files_of(path)} == {meta, packed}
    check(meta.rename(tmp_path / "a.b.sigmf-meta.txt"))


@pytest.mark.skipif(not shutil.which("grcc"), reason="GNU Radio is not installed")
def test_gnu_radios_file_meta_sink(tmp_path):
    stored("cf32_le").tofile(tmp_path / "floats")
    stored("ci16_le").tofile(tmp_path / "shorts")
    script = Path(__file__).with_name("file_meta_sink.py")
    subprocess.run(["/usr/bin/python3", script], cwd=tmp_path, check=True, timeout=TIMEOUT_S)
    for name in "inline.dat", "detached.dat", "detached.dat.hdr", "shorts.dat":
        check(tmp_path / name, tolerance=1e-4)
    assert open_source(tmp_path / "inline.dat").info.metadata.frequency_at(0) == 915e6
    both = {tmp_path / "detached.dat", tmp_path / "detached.dat.hdr"}
    assert [{*files_of(path)} for path in both] == [both, both]
    content = bytearray((tmp_path / "inline.dat").read_bytes())
    length = content.rindex(b"bytes\x0b") + 6
    content[length : length + 8] = bytes(8)  # as a killed flowgraph leaves it
    (tmp_path / "killed.gz").write_bytes(gzip.compress(content, 1))
    check(tmp_path / "killed.gz")


NOISE = np.random.default_rng(2).bytes(5000)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\x28\xb5\x2f\xfd" + NOISE, "Zstandard.*zstd -d"),
        (b"7z\xbc\xaf\x27\x1c" + NOISE, "7-Zip"),
        (b"\x89PNG\r\n\x1a\n" + NOISE, "PNG image"),
        (gzip.compress(b"\xd4\xc3\xb2\xa1\x02\0\x04\0" + NOISE), "pcap"),
        (b"fLaC\0\0\0\x22" + NOISE, "FLAC.*flac -d"),
        (zip_of({"[Content_Types].xml": NOISE}), "spreadsheet.*CSV"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n", "git lfs pull"),
        (b"\n<!DOCTYPE html>\n<title>404</title>", "web page"),
        (b"Dear reader,\nthe 2 captures are elsewhere.\n", "is text"),
        (zip_of({"a.cu8": NOISE, "b.cu8": NOISE}), "2 recordings: a.cu8, b.cu8"),
        (sigmf_archive(5000)[:9000], "cut short"),
        (blue("<", b"SF", "cf32_le", 9), "format SF"),
        (iq_tar(PAIRS[:9, 0], "real"), "real float64"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(gzip.compress(NOISE))))), "times over"),
        (gzip.compress(b""), "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("name", ["x.bin", "x.cf32"])
def test_what_is_not_a_recording_is_named(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(UsageError, match=words):
        read(tmp_path / name)


def test_a_git_lfs_pointer_is_not_read_as_a_sigmf_dataset(tmp_path):
    with pytest.raises(UsageError, match="git lfs pull"):
        read(write_sigmf(tmp_path, b"version https://git-lfs.github.com/spec/v1\n"))


@pytest.mark.parametrize(
    "start", [b"\x1f\x8b\x08\0", b"BZh9", b"PK\x03\x04", b"RIFF", b"BLUE", b"\x28\xb5\x2f\xfd", b"ID3\x03\0", b"1,2\n"]
)
@pytest.mark.parametrize(("name", "datatype"), [("x.cu8", "cu8"), ("x.raw", "cf32_le")])
def test_samples_that_begin_like_a_short_signature_still_open(tmp_path, start, name, datatype):
    (tmp_path / name).write_bytes(start + stored(datatype).tobytes()[len(start) :])
    np.testing.assert_allclose(read(tmp_path / name)[0][-70_000 + 9 :], SAMPLES[10:], atol=0.012)


def test_quiet_bytes_are_not_taken_for_text(tmp_path):
    np.random.default_rng(3).integers(118, 127, 4000, np.uint8).tofile(tmp_path / "x.cu8")
    assert len(read(tmp_path / "x.cu8")[0]) == 2000


def test_a_pipe_names_what_it_cannot_read(tmp_path):
    def through_a_pipe(content, **options):
        descriptor = os.open(tmp_path / "pipe", os.O_RDWR)
        os.write(descriptor, content)
        said = []
        try:
            return open_source(tmp_path / "pipe", warn=said.append, **options).read(), said
        finally:
            os.close(descriptor)

    os.mkfifo(tmp_path / "pipe")
    block, said = through_a_pipe(FORMS["wav"](500), format="ci16")
    np.testing.assert_allclose(block.samples[11:], SAMPLES[:500], atol=1e-4)
    assert "carries WAV" in said[-1]
    with pytest.raises(UsageError, match="carries gzip"):
        through_a_pipe(gzip.compress(NOISE))


@pytest.mark.parametrize("form", ["sdriq", "blue", "iq.tar", "npz", "csv", "sigmf"])
@given(
    changes=st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=3)), min_size=1, max_size=3),
    packing=st.sampled_from(["", "", ".gz", ".zip"]),
)
def test_damaged_files_are_read_or_refused(tmp_path_factory, form, changes, packing):
    content = bytearray(PACKINGS[packing](FORMS[form](20)))
    used = len(content.rstrip(b"\0"))
    for share, replacement in changes:
        content[int(share * used) : int(share * used) + len(replacement)] = replacement
    (path := tmp_path_factory.mktemp("damaged") / f"x.{form}").write_bytes(content)
    assert files_of(path) == [path]
    try:
        assert all(block.samples.dtype == np.complex64 for block in iter(open_source(path).read, None))
    except UsageError as error:
        assert path.name in str(error)
