import numpy as np
import pytest

from channels import Channel, Emulator
from modem import Waveform
from tests.support import events, zak
from tools.cli import make_parser
from tools.options import apply_config, load
from tools.pathfile import read_paths


@pytest.fixture(autouse=True)
def path_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fixed.csv").write_text("delay_us,power_db,doppler_hz,phase_deg\n0,0,100,0\n1,-3,-50,90\n")
    (tmp_path / "mixed.csv").write_text("delay_us,power_db,doppler_hz\n0,0,100\n1,-3,\n")


def parse(line):
    command, *argv = line.split()
    return make_parser(command).parse(argv)


def through_channel(line):
    args = parse(f"{line} --seed 1")
    profile = read_paths(args.paths) if "paths" in args else None
    return Emulator(load(args, Channel), 1e6, 1.0, 1e6, profile).process(np.exp(1j * np.arange(3000) ** 2), [0, 1500])


@pytest.mark.parametrize(
    ("flag", "idle_with", "working_with"),
    [
        ("--delay-spread 1us", "--model Veh-A", "--model TDL-C"),
        ("--delay-spread 1us", "--paths mixed.csv", "--model tdl-a"),
        ("--model eva", "--paths mixed.csv", ""),
        ("--max-doppler 2k", "--paths fixed.csv", "--paths mixed.csv"),
        ("--max-doppler 2k", "--model awgn", ""),
        ("--fading jakes", "--paths fixed.csv", "--paths mixed.csv"),
        ("--fading jakes", "--model awgn", ""),
        ("--tone-level 6dB", "", "--tone 1k"),
        ("--drop-samples 7", "", "--drop-rate 2k"),
    ],
)
def test_a_channel_flag_is_warned_of_just_when_the_output_is_the_same(flag, idle_with, working_with, remarks):
    assert not np.array_equal(through_channel(f"chan {working_with} {flag}"), through_channel(f"chan {working_with}"))
    assert remarks == []
    assert np.array_equal(through_channel(f"chan {idle_with} {flag}"), through_channel(f"chan {idle_with}"))
    assert [remark.partition(":")[0] for remark in remarks] == [f"{flag.split()[0]} has no effect"]


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        ("tx --pulse sinc --delay-shape 0.2", ["--delay-shape"]),
        ("rx --pilot superimposed --guard-after 5 --pdr 3", ["--guard-after"]),
        ("tx --no-throttle --out x.cf32", ["--no-throttle"]),
        ("tx --no-throttle", []),
        ("chan --snr inf --noise-bandwidth 1M", ["--noise-bandwidth"]),
        ("chan --paths mixed.csv --model awgn --max-doppler 5", ["--model"]),
        ("link --port 8000", ["--port"]),
        ("link --port 8000 --web", []),
        ("monitor --port 8000", []),
        ("control --model awgn --fading jakes", ["--fading"]),
        ("control --fading jakes", []),
        ("sweep --delay-spread 100ns,300ns --model veh-a,eva", ["--delay-spread"]),
        ("sweep --delay-spread 100ns,300ns --model veh-a,tdl-a", []),
        ("sweep --drop-samples 5 --drop-rate 0:10:5", []),
        ("sweep --pilot-snr 10,20", ["--pilot-snr"]),
        ("sweep --pdr 3 --pilot exclusive", ["--pdr"]),
    ],
)
def test_every_command_warns(line, idle, remarks):
    parse(line)
    assert [remark.split()[0] for remark in remarks] == idle


def test_a_shape_is_left_out_for_the_pulse_that_has_none():
    assert load(parse("tx --pulse Sinc --delay-shape 0.2"), Waveform) == Waveform(pulse="sinc")
    assert load(parse("tx --pulse RRC --delay-shape 0.2"), Waveform).delay_shape == 0.2


@pytest.mark.parametrize(("model", "warnings"), [("tdl-a", 0), ("eva", 1)])
def test_flags_and_toml_are_judged_together(model, warnings, remarks):
    parser = make_parser("chan")
    apply_config(parser.parse(["--config", "x.toml", "--delay-spread", "1us"]), parser, {"model": model}, {}, ())
    assert len(remarks) == warnings


def test_a_links_daemons_do_not_repeat_its_warning(remarks):
    parse("link --delay-spread 1us")
    parse("chan --delay-spread 1us")
    assert len(remarks) == 1


def test_the_warning_is_a_json_line_where_standard_error_carries_them():
    done = zak(*["tx", "--frames", "1", "--codec", "native", "--out", "-", "--no-throttle", "--json"], text=False)
    assert done.returncode == 0
    assert events(done.stderr)[0] == {
        "event": "warning",
        "message": "--no-throttle has no effect: only a socket is paced",
    }


def test_a_sweep_reads_units_in_lists_and_ranges_and_warns_once():
    flags = "--frames 1e0 --workers 1 --modulation QPSK --snr 10dB:20dB:10dB --delay-spread 0.1us --json"
    done = zak("sweep", *flags.split())
    points = [event for event in events(done.stdout) if event["event"] == "point"]
    assert sorted((point["modulation"], point["snr_db"]) for point in points) == [("qpsk", 10), ("qpsk", 20)]
    assert done.stderr.count("--delay-spread has no effect") == 1
