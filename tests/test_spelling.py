from decimal import Decimal

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from channels import Channel
from modem import Reception, Waveform
from tools import spelling
from tools.daemons.settings import Sampling, Sending
from tools.errors import UsageError
from tools.options import build, number

MODELS = {name: model for model in (Channel, Waveform, Reception, Sampling, Sending) for name in model.model_fields}
FIELDS = {name: model.model_fields[name] for name, model in MODELS.items()}
NAMES = [
    (name, choice) for name, field in FIELDS.items() for choice in spelling.choices(name, field) if ":" not in choice
]


def read(name, typed):
    return getattr(build(MODELS[name], {name: typed}), name)


@pytest.mark.parametrize(
    ("name", "spellings", "value"),
    [
        ("modulation", "QPSK|ｑｐｓｋ|4-QAM| qpsk ", "qpsk"),
        ("modulation", "16-QAM|16_qam|QAM16|QAM-16|16 QAM", "16qam"),
        ("model", "Veh-A|VehA|veh_a|Vehicular A", "veh-a"),
        ("pulse", "GS|Gaussian-sinc", "gs"),
        ("receiver", "Read-Off", "readoff"),
        ("receiver", "My_Lab:Turbo", "My_Lab:Turbo"),
        ("code_rate", "0.5|.5|0.50|1 / 2", "1/2"),
        ("code_rate", "0.67|0.66|0.667", "2/3"),
        ("code_rate", "0.43|0.429", "3/7"),
        ("code_rate", "0.44|0.444", "4/9"),
        ("code_rate", "0.4|0.40", "2/5"),
        ("scheme", "OFDM|CP-OFDM|cp_ofdm", "ofdm"),
        ("scheme", "OTFS|Zak-OTFS|Zak", "zak"),
        ("code", "LDPC|5G-LDPC|NR LDPC", "ldpc"),
        ("code", "Conv|convolutional", "conv"),
        ("code_rate", "1|1.0|None|uncoded", "none"),
        ("grid", "32X48|32 × 48", "32x48"),
        ("snr_db", "-2.5dB|−2.5 db|–2.5DB", -2.5),
        ("snr_db", "inf|Inf dB|∞", float("inf")),
        ("sample_rate_hz", "2.4M|2.4 MS/s|2.4Msps|2.4msps|2400k|2.4MHz|2_400_000|2.4 MSa/s", 2.4e6),
        ("max_delay_s", "5us|5µs|5μs|5 usec|5u|5000ns|0.005ms|.005MS|5e-6s", 5e-6),
        ("doppler_period_hz", "15kHz|15KHZ|15 k|0.015MHz", 15e3),
        ("cfo_hz", "-20k|-2e1 kHz", -20e3),
        ("cfo_hz", "500mHz", 0.5),
        ("cfo_rate_hz_per_s", "2kHz/s|2k", 2e3),
        ("clock_ppm", "20ppm|20000 ppb", 20),
        ("iq_phase_deg", "5°|5 deg", 5),
        ("delay_shape", "35%", 0.35),
        ("frames", "1e3|1k|1000.0|0.001M|1000 frames", 1000),
        ("adc_bits", "12bit|12 bits", 12),
        ("seed", "9223372036854775807", 2**63 - 1),
    ],
)
def test_spellings_of_one_value(name, spellings, value):
    assert {read(name, typed) for typed in spellings.split("|")} == {value}


@pytest.mark.parametrize(
    ("name", "typed", "words"),
    [
        ("snr_db", "20dBm", "'dBm' is not its unit"),
        ("snr_db", "20k", "'k' is not its unit"),
        ("snr_db", "12,5", "comma"),
        ("frames", "1,000", "comma"),
        ("max_delay_s", "5kHz", "a time"),
        ("max_delay_s", "5Ms", "a time"),
        ("cfo_hz", "5us", "a frequency"),
        ("cfo_hz", "2.4MS/s", "a frequency"),
        ("cfo_hz", "2mhz", "milli or mega"),
        ("frames", "1m", "milli or mega"),
        ("frames", "1.5", "whole number"),
        ("frames", "inf", "whole number"),
        ("frames", "1e999999999", "whole number"),
        ("frames", "10³", "whole number"),
        ("max_doppler_hz", "2GHz", "'2GHz': it should be less"),
        ("code_rate", "0.7", "'2/3'"),
        ("code_rate", "-1/2", "'2/3'"),
        ("code_rate", "12", "'2/3'"),
        ("modulation", "61qam", "'16qam'"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(name, typed, words):
    with pytest.raises(UsageError, match=words):
        read(name, typed)


def test_the_steps_of_a_range_are_exact():
    assert 3 * number(Channel, "delay_spread_s", "0.1us") == number(Channel, "delay_spread_s", "300ns")


@given(st.floats(allow_nan=False), st.sampled_from(["snr_db", "cfo_hz", "max_delay_s", "delay_shape"]))
def test_a_plain_number_means_itself(value, name):
    assert spelling.read_value(name, FIELDS[name], repr(value)) == value


@given(
    st.decimals(-999, 999, places=4),
    st.sampled_from(
        [("cfo_hz", prefix, power, "Hz") for prefix, power in [("", 0), ("k", 3), ("M", 6), ("G", 9)]]
        + [("max_delay_s", prefix, power, "s") for prefix, power in [("m", -3), ("µ", -6), ("u", -6), ("n", -9)]]
    ),
    st.sampled_from(["", " ", "\u00a0"]),
    st.booleans(),
)
def test_a_prefix_gives_the_very_float_of_its_exponent(digits: Decimal, scale, space, has_unit):
    name, prefix, power, unit = scale
    typed = f"{digits}{space}{prefix}{unit * has_unit}"
    assert spelling.read_value(name, FIELDS[name], typed) == float(f"{digits}e{power}")


@settings(max_examples=100)
@given(st.sampled_from(NAMES), st.randoms(), st.sampled_from(["", "-", "_", " "]))
def test_case_and_hyphens_never_change_a_name(named, random, joint):
    name, choice = named
    typed = "".join(random.choice([letter, letter.upper()]) for letter in choice).replace("-", joint)
    assert spelling.read_value(name, FIELDS[name], typed) == choice


@settings(max_examples=300)
@given(st.sampled_from(sorted(FIELDS)), st.text(max_size=8) | st.text("0123456789.e-+_ kMmusHzdB/%inf", max_size=8))
@example("cfo_hz", "ınf")
@example("frames", "nan")
def test_any_text_gives_a_value_or_names_its_flag(name, typed):
    try:
        value = spelling.read_value(name, FIELDS[name], typed)
    except ValueError as error:
        assert "write" in str(error) or "whole number" in str(error)
    else:
        assert str(spelling.read_value(name, FIELDS[name], str(value))) == str(value)
