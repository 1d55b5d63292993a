import csv

import pytest
from matplotlib.image import imread

from tests.support import summary
from tools.commands.paper.claims import crossing_db


def test_crossings_are_log_linear():
    rows = [{"snr_db": snr_db, "raw_ber": 10 ** (-snr_db / 10)} for snr_db in (0, 15, 30)]
    assert crossing_db(rows, "raw_ber", 1e-2) == pytest.approx(20)
    assert crossing_db(rows, "raw_ber", 1e-4) is None


def test_paper_writes_its_figures_data_and_claims(tmp_path):
    result = summary("paper", "--effort", 0.005, "--out", tmp_path, "--seed", 1, "--workers", 1)
    assert [imread(path).std() > 0.05 for path in tmp_path.glob("*.png")] == [True] * 5
    assert len(list(csv.DictReader((tmp_path / "data.csv").read_text().splitlines()))) == result["points"]
    claims = (tmp_path / "claims.md").read_text(encoding="utf-8").splitlines()
    assert next(line for line in claims if "Exclusive: NMSE floor" in line).endswith("| yes |")
