import numpy as np
import pytest

from tools.errors import UsageError
from tools.pathfile import read_paths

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
        ("", "no table"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_reason(tmp_path, text, words):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(UsageError, match=words):
        read_paths(tmp_path / "p.csv")
