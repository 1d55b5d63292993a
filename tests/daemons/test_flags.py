import socket

import pytest

from tests.support import summary, zak


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        ("tx --grid 8x8 --max-delay 4e-5", "no room for data"),
        ("tx --sample-rate -1e6", "--sample-rate"),
        ("tx --grid 100000x100000", "--grid"),
        ("tx --payload nowhere.bin", "nowhere.bin"),
        ("tx --pilot exclusive", "sweeps"),
        ("tx --out tcp://127.0.0.1:99999", "not an address"),
        ("chan --snr nan", "--snr"),
        ("chan --snrr 3", "did you mean --snr"),
        ("rx --in nowhere.cf32", "nowhere.cf32"),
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
        done = zak("tx", "--out", f"tcp://127.0.0.1:{taken.getsockname()[1]}")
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
