"""What a radio is set to, and what is refused."""

import pytest

from tools.endpoints.soapy import library
from tools.endpoints.soapy.device import Span, device_arguments
from tools.endpoints.soapy.tuning import at_least
from tools.errors import UsageError


@pytest.mark.parametrize(
    ("faults", "rate_hz", "tuning", "remark"),
    [
        ({}, None, (1.92e6, 360e3), "tuned to 433.64 MHz with the signal at +360000 Hz"),
        ({"rates": "1e6/2e6/8e6"}, None, (2e6, 360e3), "runs at 2000000 S/s"),
        ({"clock": 50e6}, 2.4e6, (50e6 / 21, 360e3), "gives 2380952.381 S/s in place of 2400000"),
        ({"step": 25e3}, None, (1.92e6, 350e3), "tuned to 433.65 MHz"),
        ({}, 1.2e6, (1.2e6, 300e3), "+300000 Hz"),
        ({}, 700e3, (900e3, 0), "DC spike lies in the signal's band"),
    ],
)
def test_the_radios_own_rate_and_centre_are_taken(bench, faults, rate_hz, tuning, remark):
    assert bench.receiver(bench.request(rate_hz, None), **faults).tuning == tuning
    assert bench.has_said(remark)


def test_at_the_bottom_of_its_range_the_radio_tunes_above_the_signal(bench):
    assert bench.receiver(bench.request(None, None, 24.1e6)).tuning.freq_offset_hz == -360e3


def test_a_wide_offset_gets_a_wide_rate(bench):
    assert bench.transmitter(bench.request(None, -600e3)).tuning == (2.56e6, -600e3)


def test_a_receiver_without_a_frequency_says_where_it_listens(bench):
    bench.receiver(bench.request(None, None, None))
    assert bench.has_said("no --frequency is given") and bench.has_said("tuned to 99.64 MHz")


def test_antenna_gain_and_filter_are_set(bench):
    bench.transmitter(bench.request(None, None, antenna="rx2", gain_db=33))
    assert bench.journal() == ["antenna RX2", "filter 1750000", "agc off"]
    assert bench.has_said("33 dB of gain")


@pytest.mark.parametrize(
    ("flags", "faults", "words"),
    [
        ({"frequency_hz": 433.9}, {}, "tunes from 24 MHz to 1766 MHz, not to 0.0004339 MHz"),
        ({}, {"step": 100e6}, "went to 400 MHz in place of 434 MHz"),
        ({"gain_db": 61}, {}, "choose from 0 to 60 dB"),
        ({"antenna": "LNA"}, {}, "choose among TX/RX, RX2"),
        ({"offset_hz": 300e3}, {}, "does not fit in 1000000 S/s"),
        ({}, {"only": "rx"}, "cannot transmit"),
        ({}, {"air": "/"}, "no air"),
    ],
)
def test_a_refused_radio_is_released_and_has_sent_nothing(bench, flags, faults, words):
    with pytest.raises(UsageError, match=words):
        bench.transmitter(bench.request(**flags), **faults)
    assert bench.journal()[-1] == "released" and "activated" not in bench.journal()


@pytest.mark.parametrize(
    ("flags", "faults", "words"),
    [
        ({"frequency_hz": None}, {}, "needs --frequency"),
        ({}, {"busy": 1}, "usb_claim_interface error -6; check that it is plugged in"),
        ({}, {"driver": "bench2"}, "has no driver bench2"),
    ],
)
def test_what_keeps_a_radio_from_opening_is_named(bench, flags, faults, words):
    with pytest.raises(UsageError, match=words):
        bench.transmitter(bench.request(**flags), **faults)
    assert bench.journal() == []


@pytest.mark.parametrize(
    "address", ["soapy:", "soapy:bench", "soapy:driver= ", "soapy:serial=1", "soapy:driver=a,driver"]
)
def test_an_address_that_would_search_is_refused(address):
    with pytest.raises(UsageError, match="names no driver"):
        device_arguments(address)


def test_an_argument_keeps_its_colons_and_loses_its_spaces():
    assert device_arguments("SOAPY: driver = bench, uri=usb:1.2=3,") == {"driver": "bench", "uri": "usb:1.2=3"}


def test_a_missing_library_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(library, "_library_files", lambda: [str(tmp_path / "libSoapySDR.so")])
    with pytest.raises(UsageError, match="needs the SoapySDR library"):
        library.library.__wrapped__()


@pytest.mark.parametrize(("wanted", "chosen"), [(1, 10), (11, 14), (14, 14), (19, 20), (21, 30), (35, 35), (99, 40)])
def test_the_next_higher_offer_is_chosen(wanted, chosen):
    assert at_least(wanted, [Span(10, 20, 4), Span(30, 40)]) == chosen
