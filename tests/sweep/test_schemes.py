"""The tools' side of OFDM, LDPC and presets."""

import h5py
import pytest

from modem import Waveform
from tools.cli import make_parser
from tools.options import load


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        ("tx --prefix 5us --pilot-period 3", ["--prefix", "--pilot-period"]),
        ("tx --preset ofdm --prefix 5us --pdr -9", []),
        ("tx --scheme CP-OFDM --guard-after 5 --doppler-shape 0.1", ["--doppler-shape", "--guard-after"]),
        ("tx --preset ofdm --scheme zak --prefix 5us", ["--prefix"]),
        ("tx --preset efficient --guard-after 5", ["--guard-after"]),
        ("tx --preset efficient --pilot embedded --guard-after 5", []),
        ("rx --prefix 5us", []),
        ("rx --preset paper --prefix 5us", ["--prefix"]),
        ("sweep --preset paper,ofdm --prefix 5us --guard-after 5", []),
        ("sweep --x snr", ["--x"]),
    ],
)
def test_a_setting_of_the_other_scheme_is_warned_of(line, idle, remarks):
    command, *flags = line.split()
    make_parser(command).parse(flags)
    assert [remark.split()[0] for remark in remarks] == idle


@pytest.mark.parametrize(
    ("flags", "name", "value"),
    [
        ("--preset ofdm --pilot superimposed", "pilot", "embedded"),
        ("--preset efficient --pulse sinc", "doppler_shape", None),
    ],
)
def test_what_has_no_effect_is_left_out(flags, name, value, remarks):
    assert getattr(load(make_parser("tx").parse(flags.split()), Waveform), name) == value


def test_a_dataset_takes_ldpc_and_refuses_ofdm(zak_here):
    refused = zak_here("dataset", "--preset", "ofdm")
    assert (refused.returncode, "OFDM lacks" in refused.stderr) == (2, True)
    assert zak_here("dataset", "--code", "ldpc", "--grid", "16x16", "--frames", 1).returncode == 0
    with h5py.File("dataset.h5") as file:
        assert file["bits"].shape == (1, Waveform(code="ldpc", grid="16x16").info_bits)


@pytest.mark.parametrize(
    ("flags", "texts"),
    [
        ("--snr 30,40 --x Eb/N0", ["Eb/N0 (dB)", "paper preset", "ofdm preset", "upper bound", "intervals: awgn"]),
        ("--cfo 0,50 --x cfo", ["cfo (Hz)", "snr 20 dB"]),
        ("--ebn0 5,9 --x preset", ["ebn0 5 dB", "ebn0 9 dB"]),
    ],
)
def test_a_plot_says_what_it_shows(zak_here, tmp_path, flags, texts):
    line = f"sweep --preset paper,ofdm --model awgn --frames 1 --workers 1 --plot a.svg {flags}"
    assert zak_here(*line.split()).returncode == 0
    assert [text for text in texts if text not in (tmp_path / "a.svg").read_text()] == []


def test_an_axis_that_does_not_vary_is_refused_before_the_run(zak_here):
    done = zak_here("sweep", "--pdr", "0,3", "--x", "cfo", "--plot", "a.png")
    assert (done.returncode, "choose from snr, ebn0, pdr" in done.stderr) == (2, True)
