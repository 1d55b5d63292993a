import io
import re
import socket

import pytest

from tests.support import summary, zak
from tools.cli import make_parser
from tools.commands import control
from tools.errors import UsageError
from tools.options import apply_config, read_config
from tools.report import Reporter


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        ("tx --grid 8x8 --max-delay 4e-5", "no room for data"),
        ("tx --codec native --sample-rate -1e6", "--sample-rate"),
        ("tx --grid 100000x100000", "--grid"),
        ("tx --codec native --payload nowhere.bin", "nowhere.bin"),
        ("tx --pilot exclusive", "sweeps"),
        ("tx --codec native --out tcp://127.0.0.1:99999", "not an address"),
        ("chan --snr nan", "--snr"),
        ("chan --snrr 3", "did you mean --snr"),
        ("rx --codec native --in nowhere.cf32", "nowhere.cf32"),
        ("link --codec native --payload nowhere.bin", "nowhere.bin"),
        ("control --snr 3", "--chan"),
        ("lnik", "did you mean link"),
    ],
)
def test_bad_settings_get_one_line(argv, words, tmp_path):
    done = zak(*argv.split(), cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert words in done.stderr


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = zak("tx", "--codec", "native", "--out", f"tcp://127.0.0.1:{taken.getsockname()[1]}")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "in use" in done.stderr


def test_flags_win_over_a_command_table_and_that_over_the_rest(tmp_path):
    text = 'codec = "native"\r\nframes = 9\r\nsnr = 3\r\nGrid = "16x64"\r\n[tx]\r\nframes = 2\r\n[rx]\r\nframes = 5\r\n'
    (tmp_path / "link.toml").write_bytes(text.encode("utf-16"))
    result = summary("tx", "--config", "link.toml", "--grid", "128x32", "--out", "x.cf32", cwd=tmp_path)
    assert (result["frames"], result["sample_rate"]) == (2, 2 * 128 * 15e3)


def test_an_unknown_key_suggests_the_nearest(tmp_path):
    (tmp_path / "link.toml").write_text("max_dopler = 5\n")
    done = zak("chan", "--config", tmp_path / "link.toml")
    assert done.returncode == 2
    assert "did you mean max-doppler" in done.stderr


def parsed(line):
    command, *argv = line.split()
    return vars(make_parser(command).parse(argv))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("rx take.cf32", "rx --in take.cf32"),
        ("rx --pdr 3 - --json", "rx --in - --pdr 3 --json"),
        ("chan take.cf32 --out x.cf32", "chan --in take.cf32 --out x.cf32"),
        (
            "chan --SNR 3 --max_doppler=5 --cfo-hz 7 --DelaySpread 0",
            "chan --snr 3 --max-doppler 5 --cfo 7 --delay-spread 0",
        ),
        ("chan —snr 3 –cfo 7", "chan --snr 3 --cfo 7"),
        ("rx --sample-rate 2.4 MS/s --pdr=-3 dB a.iq", "rx --sample-rate 2.4MS/s --pdr=-3dB --in a.iq"),
        ("sweep --snr 0:20:5 dB", "sweep --snr 0:20:5dB"),
        ("inspect --sample-rate 2e6 take.cf32", "inspect take.cf32 --sample-rate 2e6"),
    ],
)
def test_other_ways_to_write_a_command_line(typed, meant):
    assert parsed(typed) == parsed(meant)


@pytest.mark.parametrize("line", ["rx a.cf32 b.cf32", "rx --in a.cf32 b.cf32", "tx a.cf32", "chan --snr 3 dBm"])
def test_a_stray_word_is_refused(line):
    with pytest.raises(UsageError, match=line.split()[-1]):
        parsed(line)


def configured(text, path, command="link"):
    path.write_text(text)
    parser = make_parser(command)
    args = parser.parse(["--config", str(path)])
    apply_config(args, parser, read_config(path), {}, ())
    return {name: value for name, value in vars(args).items() if name not in ("config", "json")}


def test_toml_values_may_lack_their_quotes(tmp_path):
    text = "snr = 20 dB # loud\nModulation=16-QAM\ncodeRate = 1/2\npulse = “gs”\noverwrite = True\nframes = 8\n"
    meant = {"snr_db": "20 dB", "modulation": "16-QAM", "code_rate": "1/2", "pulse": "gs", "overwrite": True}
    assert configured(text, tmp_path / "x.toml", "sweep") == meant | {"frames": "8"}


@pytest.mark.parametrize("line", ["snr = 12,5", "paths = take#2.csv", "snr =", "snr = 3 cfo = 4"])
def test_an_unclear_toml_value_is_refused_with_its_line(line, tmp_path):
    with pytest.raises(UsageError, match="line 2"):
        configured(f"pulse = gs\n{line}\n", tmp_path / "x.toml", "sweep")


@pytest.mark.parametrize("command", ["tx", "chan", "rx", "link", "sweep"])
def test_help_offers_what_only_sweeps_take_only_in_sweeps(command):
    offered = ",".join(re.findall(r"\{(.*?)\}", make_parser(command).format_help())).split(",")
    assert "superimposed" in offered
    assert ("perfect" in offered, "exclusive" in offered) == (command == "sweep",) * 2


@pytest.mark.parametrize(("text", "warnings"), [('out = "café.cf32"', 1), ('out = "cafe.cf32" # café', 0)])
def test_a_guessed_code_page_gets_a_warning_where_it_matters(text, warnings, tmp_path, remarks):
    (tmp_path / "x.toml").write_text(text, "cp1252")
    assert read_config(tmp_path / "x.toml") == {"out": text.split('"')[1]}
    assert len(remarks) == warnings


def test_help_and_results_reach_a_stream_that_lacks_greek(monkeypatch):
    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    make_parser("tx").print_help()
    Reporter("tx", as_json=False).event("summary", {}, "τ = 5 µs")
    assert b"--delay-shape" in stream.buffer.getvalue()
    assert stream.buffer.getvalue().splitlines()[-1] == "? = 5 µs".encode("cp1252")


def test_control_sends_the_true_spellings(monkeypatch):
    sent = []
    monkeypatch.setattr(control, "request", lambda address, command, settings: sent.append(settings))
    control.run(
        make_parser("control").parse(["--chan", "ipc://x", "--snr", "-2.5dB", "--cfo", "-20k", "--model", "EVA"])
    )
    assert sent == [{"model": "eva", "snr_db": -2.5, "cfo_hz": -20e3}]
