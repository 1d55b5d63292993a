import shlex

import numpy as np

import modem
from tests.diagnosis.cases import sent_payload
from tests.modem.air import noise, through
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
