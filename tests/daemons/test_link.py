"""`zak link`, its telemetry and control, and the soak."""

import signal

import numpy as np
import psutil
import pytest
import zmq

from modem import Waveform
from tests.support import TIMEOUT_S, Running, events, summary, wait_until, zak
from tools import telemetry
from tools.commands.link.tally import link_counts
from tools.compiling import NOTICE

NATIVE = ("--codec", "native")


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_default_link_decodes_with_sionna_and_no_log_noise():
    done = zak("link", "--frames", 100, "--snr", 25, "--seed", 1, "--json")
    result = events(done.stdout)[-1]
    assert done.returncode == 0
    assert [line for line in done.stderr.splitlines() if "fell behind" not in line and NOTICE not in line] == []
    assert (result["frames_ok"], result["bits"], result["bit_errors"], result["seed"]) == (100, 157800, 0, 1)
    assert 0 < result["raw_ber"] < 0.01
    assert result["realtime_factor"] == min(result[name]["realtime_factor"] for name in ("tx", "chan", "rx"))


@pytest.mark.parametrize("ending", ["interrupt", "kill", "death of chan"])
def test_no_child_is_left_behind(ending):
    with Running("link", *NATIVE) as link:
        pids = link.status(lambda status: status["frames_ok"])["pids"]
        if ending == "interrupt":
            assert link.finish(signal=signal.SIGINT)["frames_ok"] > 0
        elif ending == "kill":
            link.kill()
        else:
            psutil.Process(pids["chan"]).kill()
            link.finish(status=1)
            assert "chan died of SIGKILL" in link.remarks[-1]
    wait_until(lambda: all(map(is_gone, pids.values())))


def watch(address, condition):
    with zmq.Context.instance().socket(zmq.SUB) as socket:
        socket.rcvtimeo = 1000 * TIMEOUT_S
        socket.subscribe(b"")
        socket.connect(address)
        return wait_until(lambda: condition(message := telemetry.decode(socket.recv())) and message)


def test_telemetry_shows_the_true_path_and_control_changes_the_channel(tmp_path):
    (tmp_path / "paths.csv").write_text("delay_us,power_db,doppler_hz\n0,-15,0\n2.083,0,625\n")
    with Running("link", *NATIVE, "--paths", tmp_path / "paths.csv", "--snr", 35, "--seed", 1) as link:
        at = link.status(lambda status: status["frames_ok"])["addresses"]
        truth = watch(at["chan_telemetry"], lambda message: message["true_paths"])["true_paths"][-1]
        assert truth["dopplers_hz"] == pytest.approx([0, 625])
        view = watch(at["rx_telemetry"], lambda message: message["response"])
        response = view["response"]
        column = np.argmax(np.max(response["magnitude_db"], axis=0))
        assert response["dopplers_hz"][column] + view["cfo_hz"] == pytest.approx(625, abs=160)
        assert len(view["spectrum"]["power_db"]) == 256
        assert view["coded_ber"] == 0 < view["coded_ber_interval"][1]
        summary("control", "--chan", at["chan_control"], "--snr", 0, "--rx", at["rx_control"], "--reset")
        # Each daemon reports in its own time, so each one's figures are awaited.
        assert link.status(lambda status: status["resets"] and status["frames_failed"] > 50)["resets"] == 1
        link.status(lambda status: status["chan"].get("snr_db") == pytest.approx(0, abs=0.1))
        refused = zak("control", "--chan", at["chan_control"], "--cfo", 9e6)
        assert (refused.returncode, "half the sample rate" in refused.stderr) == (1, True)
        result = link.finish(signal=signal.SIGTERM)
    counted = sum(result[key] for key in ("frames_before_reset", "frames_ok", "frames_failed", "frames_lost"))
    assert result["frames_before_reset"] > 0
    assert counted == pytest.approx(result["samples"] / Waveform().frame_samples, abs=2)


def test_frames_that_rx_never_finds_are_lost():
    result = summary("link", *NATIVE, "--frames", 30, "--model", "awgn", "--snr", -40, "--seed", 1, status=1)
    assert [result[key] for key in ("frames_ok", "frames_failed", "frames_lost", "fer")] == [0, 0, 30, 1]
    assert 0.85 < result["fer_interval"][0] < 0.9


@pytest.mark.parametrize(
    ("ended_by", "seen_from", "before_reset", "found", "frames_read", "lost"),
    [  # tx sent 200 frames from number 2²⁴ − 5 on, and rx itself counts 3 as lost
        ("input", 5, 0, 69, 200, 131),
        (None, 5, 0, 69, 150, 13),  # while it runs, only the start is known
        ("stop", 5, 0, 69, 82.9, 13),  # the rest was in flight
        ("stop", 5, 0, 69, 150.5, 80),
        ("input", 5, 100, 69, 200, 21),
        (None, 5, 100, 69, 190, 3),
        ("frames", 2**24 - 5, 0, 69, 200, 3),
    ],
)
def test_the_link_counts_both_ends_but_not_frames_in_flight(
    ended_by, seen_from, before_reset, found, frames_read, lost
):
    rx = {"frames_ok": found - 9, "frames_failed": 9, "frames_lost": 3, "samples": 1000 * frames_read}
    rx |= {"ended_by": ended_by, "first_frame": seen_from, "frames_before_reset": before_reset}
    rx["fer"] = (9 + 3) / (found + 3)
    figures = rx | link_counts({"event": "summary", "frames": 200}, rx, 2**24 - 5, 1000)
    assert (figures["frames_lost"], figures["fer"]) == (lost, (9 + lost) / (found + lost))


def test_a_short_soak_accounts_for_every_frame():
    result = summary("soak", "--frames", 9000, "--restarts", 3, "--seed", 1)
    assert result["restarts"] == {"tx": 1, "chan": 1, "rx": 1}
    assert 7000 < result["delivered"] < 9000


def test_a_short_soak_with_repair_accounts_for_every_datagram():
    result = summary("soak", "--frames", 3200, "--restarts", 1, "--seed", 1, "--datagrams", "--repair", 20)
    assert sum(result["restarts"].values()) == 1
    assert result["delivered"] > 1500
    assert result["frames_repaired"]
