"""What reaches the page and the terminal display, without a browser or a daemon."""

import io
from contextlib import closing

import numpy as np
import pytest
import zmq

from modem import Waveform
from tests.support import free_address, wait_until
from tools.commands.link.display import Display
from tools.commands.monitor.server import Monitor
from tools.commands.rx.goodput import Goodput
from tools.commands.rx.views import SpectrumView
from tools.daemons.wording import waveform_text
from tools.endpoints.sockets import open_socket
from tools.telemetry import encode


def test_a_socket_of_the_wrong_kind_is_named_and_the_right_one_is_found_later():
    address, warnings = free_address(), []
    with Monitor(address, warn=warnings.append) as monitor:
        with zmq.Context() as context, context.socket(zmq.REP) as control:
            control.bind(address)
            assert "a REP socket; give --rx-telemetry" in wait_until(lambda: warnings)[0]
        with closing(open_socket(zmq.XPUB, address, bind=True)) as telemetry:
            wait_until(lambda: telemetry.send(encode({"source": "rx"})) or monitor.watcher.state()["rx"])


def test_the_spectrum_outlasts_a_short_block():
    view, tone = SpectrumView(), np.exp(2j * np.pi / 4 * np.arange(40_000)).astype(np.complex64)
    view.add(tone[:100])
    assert view.view(1e6) is None
    for block in np.split(tone[100:], [30_000, 39_897]):
        view.add(block)
    spectrum = view.view(1e6)
    assert spectrum["frequencies_hz"][spectrum["power_db"].argmax()] == 250e3
    assert np.sum(10 ** (spectrum["power_db"] / 10)) == pytest.approx(1, rel=1e-3)


def test_recent_goodput_follows_the_last_two_seconds():
    goodput = Goodput()
    for step in range(1, 81):
        goodput.add(0.125, total := 1000 * min(step, 72))
    assert goodput.figures(total) == {"goodput_bits_per_second": 57_600, "recent_goodput_bits_per_second": 32_000}


def test_the_display_shows_the_waveform_the_traffic_and_the_input():
    figures = dict.fromkeys(("raw_ber", "coded_ber", "recent_snr_db", "cfo_hz")) | {
        **{"event": "status", "frames_ok": 9, "frames_failed": 1, "frames_lost": 0, "tones": []},
        **{"fer": 0.1, "fer_interval": (0, 1), "recent_goodput_bits_per_second": 123_400, "frames_repaired": 1},
        **{"datagrams": 7, "datagrams_lost": 2, "input_level_db": -17.04, "overflows": 3},
        **{"tx": {"datagrams_dropped": 2, "underflows": 4}, "chan": {}, "rx": {}},
    }
    with closing(Display(waveform_text(Waveform(scheme="ofdm", code="ldpc")), screen := io.StringIO())) as display:
        display.show(figures)
    shown = " ".join(screen.getvalue().split())
    rows = ["OFDM 32x48, 8qam, ldpc 1/2", "goodput 123.4 kbit/s", "repaired 1", "7 whole, 2 lost tx dropped 2"]
    assert [row for row in [*rows, "input level -17.0 dBFS", "3 overflows, 4 underflows"] if row not in shown] == []
