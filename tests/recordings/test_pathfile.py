import re

import numpy as np
import pytest

from tools.errors import UsageError
from tools.pathfile import read_paths
from tools.report import Reporter

PLAIN = "delay_s,power_db,doppler_hz\n0,0,\n1.5e-6,-10,-410.5\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((PLAIN, encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        (PLAIN.replace("\n", "\r\n,,\r\n"), "ascii"),
        (PLAIN.upper().replace(",", "\t"), "utf-16"),
        ("sep=;\nDelay and power, Café\n\nDelay (µs);Power [dB];Doppler\n0;0;\n1,5;-10;-410,5\n;;\n", "cp1252"),
        ('tap,"Doppler, kHz",gain_db,delay_ns\n1,,0,0\n2,"-0,4105",−10,1500\n', "utf-8"),
        ("delay,power_db,doppler,Remarks\n(us),dB,Hz,\n0,0,,direct\n1.5,-10,-410.5,a hill\n", "ascii"),
        ('"Delay\n(us)",power_db,doppler,note\n0,0,,"the direct\npath"\n1.5,-10,-410.5,\n', "ascii"),
        ("タップ,delay (μs),power_db,doppler\n直接,0,0,\n表,1.5,-10,-410.5\n", "cp932"),
        (f"```csv\n{PLAIN}```\n", "ascii"),
        ("# delay_us  power_db  doppler_hz\n0 0\n# an echo\n1.5   -10   -410.5", "ascii"),
    ],
)
def test_every_way_of_saving_gives_the_same_paths(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    profile = read_paths(tmp_path / "p.csv")
    np.testing.assert_allclose(profile.delays_s, [0, 1.5e-6])
    np.testing.assert_allclose(profile.powers, [10 / 11, 1 / 11])
    np.testing.assert_allclose(profile.dopplers_hz, [np.nan, -410.5])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN.replace("doppler", "dopler"), "did you mean doppler_hz"),
        ("dealy_s,powr_db\n0,0\n", "did you mean delay_s"),
        ("delay_ns;power_db\n0;0\n1.090;-3\n", "thousands or decimals"),
        ("delay_us,power_db\n0,0\n1,5,-3\n", "line 3 has more cells"),
        ("delay_us,power_db\n0,0\n1,loud\n", "'loud' on line 3"),
        ("delay_us,power_db\n0,0\n1\n", "line 3 has no power"),
        ("delay_us,power_db\n#N/A,0\n1,-3\n", "'#N/A' on line 2"),
        ("delay_us,power_db\n0,0\n#DIV/0!,-3\n", "line 3"),
        ("delay_km,power_db\n0,0\n", "unknown unit"),
        ("delay,power\n310,0\n", "delay of 310 s"),
        ("0,0\n1,2\n", "write the header"),
        ('delay_us,power_db,note\n0,0,"a\nb"\n1,x\n', "'x' on line 4"),
        ("", "no table"),
        ("delay_us,gain_linear\n0,1\n", "amplitudes or powers"),
        ("delay_us,amplitude\n0,0\n1,-3\n", "negative values"),
        ("delay_us,gain_real\n0,1\n", "both its columns"),
        ("delay_us,gain,phase\n0,1j,0\n", "own phases"),
        ("delay_us,power_db\n0,1j\n", "'1j' on line 2"),
        ("delay_us,power_db\n0,3 mW\n", "'3 mW' on line 2"),
        ("delay,power_db\n3 km,0\n", "delay on line 2: 'km' is not its unit"),
        ("Tap #,Normalized delay,Power in [dB]\n1,0,-13.4\n2,0.3819,0\n", "--delay-spread"),
        ("Delay A (ns),Power A (dB),Delay (ns),Power (dB)\n0,0,0,-2.5\n", "two columns of delay"),
        ("Tap Azimuth angle delay_us power_db\n1 30 0 0 5 7\n", "do not line up"),
        pytest.param("delay_us,power_db\n" + "0,0\n" * 257, "257 paths", id="many paths"),
        pytest.param("delay_us,power_db\n" * 50_000, "over 5000 lines", id="many lines"),
        pytest.param("delay_us,power_db" + ",x" * 400_000 + "\n0,0", "20000 characters", id="a long line"),
        pytest.param("delay_us,power_db" + ",x" * 99 + "\n0,0", "100 columns", id="many columns"),
        pytest.param(PLAIN + " " * 2**20, "over 1 MB", id="many bytes"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_reason(tmp_path, text, words):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(UsageError, match=words):
        read_paths(tmp_path / "p.csv")


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "p.csv").write_text(text)
        warnings = []
        return read_paths(tmp_path / "p.csv", warnings.append), "\n".join(warnings)

    return read


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Tap,Relative delay (ns),Average power (dB)\n1,0,0\n2,1090,-20\n", ""),
        ("Tap Relative delay (ns) Average power (dB) Doppler spectrum\n1 0 0 Classic\n2 1090 –20.0 Classic", ""),
        (
            "Excess tap delay [ns]\tRelative power [dB]\n0\t0.0\n1 090\t–20.0\n–\t–\nNOTE 1: see 5.2\n",
            "line 4 .*line 5",
        ),
        ("| Path | τ (μs) | Gain (dB) |\n|---|--:|--:|\n| 1 | 0 | 0 |\n| 2 | 1.09 | -20 |\n", ""),
        ("Path number,1,2\nDelay (µs),0,1.09\nRelative power (dB),0,-20\n", ""),
        ("Delay (nsec) 0 1090\nPower (dB) 0 -20\n", ""),
        ("PathDelays,AveragePathGains\n0,0\n1.09e-6,-20\n", ""),
        ('delay_ns,power_db\n0,0\n"1,090.0",-20\n', ""),
        ("delay_ns;power_db\n0;0\n1.090,0;-20\n", ""),
        ("delay,power\n0 ns,0 dB\n1.09 µs,-20 dB\n", ""),
        ("delay_us,power_dbm\n0,-71\n1.09,-91\n", ""),
        ("delay_us,Path loss (dB)\n0,71\n1.09,91\n", ""),
        ("delay_us,amplitude\n0,2\n1.09,0.2\n", ""),
        ("delay_us,power_linear\n0,1\n1.09,0.01\n", ""),
        ("Time of arrival (s),Received power (mW)\n0,3e-9\n1.09e-6,3e-11\n", ""),
        ("tap,delay_us,power_db\n1,0,0\n2,1.09,-20\nTotal,1.09,0.04\n", "not a path: line 4 .'Total'"),
        ("delay_us,power_db\n0,0\n1.09,-20\nSum:,0.04\n", "not a path: line 4"),
        ("name,delay_us,power_db\ndirect,0,0\ntotal reflection,1.09,-20\n", ""),
        ("delay_us,power_db,aoa_deg,bounces\n0,0,10,0\n1.09,-20,75,2\n", "columns 'aoa_deg', 'bounces'"),
        ("path loss,delay_us,power_db\n80,0,0\n85,1.09,-20\n", "columns 'path loss'"),
        ("tau,amplitude\n0,1\n1.09e-6,0.1\n-1,0\n", "without power: 1 of 3"),
        ("delay_us,power_db\n0,0\n1.09,-20\n2,-Inf\n", "without power: 1 of 3"),
    ],
)
def test_tables_of_standards_spreadsheets_and_ray_tracers(read, text, warning):
    profile, said = read(text)
    np.testing.assert_allclose(profile.delays_s, [0, 1.09e-6])
    np.testing.assert_allclose(profile.powers, [100 / 101, 1 / 101])
    assert np.isnan([profile.dopplers_hz, profile.phases_deg]).all()
    assert re.search(warning or "^$", said)


@pytest.mark.parametrize(
    "text",
    [
        "delay_us,gain,doppler_shift_hz\n0,1,50\n1,-0.3+0.4j,-70\n",
        "delay_us,gain,Doppler frequency (kHz)\n0,1 + 0i,0.05\n1,-0.3 + 0.4i,-0.07\n",
        "delay_us,gain,doppler\n0, (2.0e-05+0.0e+00j),50\n1, (-6.0e-06+8.0e-06j),-70\n",
        "delay_us;Complex gain;doppler\n0;1;50\n1;-0,3+0,4i;-70\n",
        "delay_us,gain_real,gain_imag,doppler\n0,1,0,50\n1,-0.3,0.4,-70\n",
        "τ_i (µs),Re(h),Im(h),ν_i (Hz)\n0,1,0,50\n1,-0.3,0.4,-70\n",
        "delay_us,magnitude,phase_rad,doppler\n0,1,0,50\n1,0.5,2.214297436,-70\n",
    ],
)
def test_complex_gains_give_power_and_phase(read, text):
    profile, said = read(text)
    gains = np.sqrt(profile.powers) * np.exp(1j * np.radians(profile.phases_deg))
    np.testing.assert_allclose(gains, np.array([1, -0.3 + 0.4j]) / np.sqrt(1.25))
    np.testing.assert_allclose(profile.dopplers_hz, [50, -70])
    assert said == ""


@pytest.mark.parametrize(
    ("rows", "bare", "stated", "warning"),
    [
        ("0,1.0\n0.8,0.5\n1.7,0.1", "delay_us,gain", "delay_us,gain_db", "taken as dB; head it amplitude"),
        ("0,0,0\n1,-3,1.57", "delay_us,power,phase", "delay_us,power,phase (°)", "taken as degrees"),
        ("0,0\n0.31,-3", "delay,power", "delay_s,power", "taken as seconds"),
        ("0,0\n0.31,-3", "Delay (?s),power", "delay_s,power", "taken as seconds"),
    ],
)
def test_a_unit_that_looks_wrong_is_kept_with_a_warning(read, rows, bare, stated, warning):
    (guessed, said), (meant, silence) = read(f"{bare}\n{rows}"), read(f"{stated}\n{rows}")
    np.testing.assert_equal(vars(guessed), vars(meant))
    assert warning in said
    assert silence == ""


def test_a_ray_tracers_delays_keep_their_time_of_flight(read):
    np.testing.assert_allclose(read("delay_us,power_db\n30,0\n30.8,-3\n")[0].delays_s, [30e-6, 30.8e-6])


def test_a_commands_reporter_says_the_warnings(tmp_path, capsys):
    (tmp_path / "p.csv").write_text("delay_us,gain\n0,1\n")
    read_paths(tmp_path / "p.csv")
    Reporter("chan", as_json=False)
    assert re.fullmatch(r"chan: .*p\.csv: the column 'gain' is taken as dB.*\n", capsys.readouterr().err)


def test_one_stray_byte_leaves_the_rest_as_utf8(tmp_path):
    (tmp_path / "p.csv").write_bytes("delay (µs),power_db,note\n2,0,caf".encode() + b"\xe9")
    assert read_paths(tmp_path / "p.csv").max_delay_s == 2e-6
