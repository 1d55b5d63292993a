import shlex

import numpy as np
import pytest

import modem
from tests.diagnosis.captures import AS_ASSUMED, as_bytes, capture, good_frames
from tests.diagnosis.cases import band_noise, sent_payload
from tests.modem.air import DEFAULT, noise, through
from tests.support import summary, zak

SENDER = modem.Waveform(pulse="rrc", pdr_db=4, max_delay_s=8e-6, guard_after=5)


def test_the_command_that_inspect_prints_decodes_the_recording(tmp_path):
    path = tmp_path / "it's a $take.bin"
    through(SENDER, sent_payload(SENDER, 20), snr_db=25).tofile(path)
    done = zak("inspect", path, "--format", "cf32")
    (command,) = (line.partition("to decode")[2] for line in done.stdout.splitlines() if "to decode" in line)
    assert summary(*shlex.split(command), "--codec", "native")["frames_ok"] == 20


def test_given_flags_are_kept_and_a_late_signal_is_found(tmp_path):
    samples = through(SENDER, sent_payload(SENDER, 20), snr_db=25)
    np.concatenate([0.01 * noise(1_200_000), samples]).tofile(tmp_path / "x.cf32")
    facts = summary("inspect", tmp_path / "x.cf32", "--max-delay", 8e-6)
    assert (facts["frames_ok"], facts["likely_cause"]) == (20, None)
    assert facts["waveform"] == SENDER.model_dump()
    assert " ".join(facts["rx_flags"][2:]) == "--pulse rrc --pdr 4 --max-delay 8e-06 --guard-after 5"


def test_the_command_for_each_signal_in_a_misnamed_wide_capture_decodes_it(tmp_path):
    early, late = capture(SENDER, 2.5e6, 700e3, frames=6), capture(DEFAULT, 2.5e6, -100e3, frames=9)
    samples = np.concatenate([early, 0.03 * noise(1 << 20), late])
    samples = samples + 0.5 * band_noise(1 << 21, -0.35, 0.08)[: samples.size]
    (tmp_path / "x_2Msps.cs8").write_bytes(raw := as_bytes(samples, "ci16"))
    facts = summary("inspect", tmp_path / "x_2Msps.cs8")
    assert (facts["format"], facts["sample_rate"], facts["frames_ok"]) == ("ci16_le", 2.5e6, 6)
    assert "does not fit the 2000000 S/s that the input states" in facts["likely_cause"]
    assert facts["bands"][0]["centre_hz"] == pytest.approx(-875e3, abs=10e3)
    assert facts["rx_flags"] == facts["signals"][0]["rx_flags"]
    assert [good_frames(raw, AS_ASSUMED, " ".join(each["rx_flags"][2:])) for each in facts["signals"]] == [6, 9]


def test_the_neighbour_of_a_signal_is_not_taken_for_it(tmp_path):
    samples = capture(DEFAULT, 2.4e6, 300e3)
    samples = samples + samples.std() * band_noise(samples.size, -500 / 2400, 200 / 2400)
    (tmp_path / "x_2.4Msps.cf32").write_bytes(as_bytes(samples, "cf32"))
    facts = summary("inspect", tmp_path / "x_2.4Msps.cf32")
    assert (facts["frames_ok"], facts["freq_offset_hz"], facts["likely_cause"]) == (12, 300e3, None)
    assert facts["occupied_centre_hz"] == pytest.approx(300e3, abs=10e3)
