"""A user's files: estimators in one, and something that they import in another."""

HELPER = """
SCALE = 1.0

def pilot_gain(observation):
    cell = observation.waveform.delay_bins // 2, observation.waveform.doppler_bins // 2
    return SCALE * observation.cells[cell] / observation.sent[cell]
"""
ESTIMATOR = """
import modem
from own_helper import pilot_gain

class PilotCell(modem.Estimator):
    def estimate(self, observation):
        return modem.Paths([pilot_gain(observation)], [0], [0])

class Negated(modem.Estimator):
    def estimate(self, observation):
        return modem.Paths([-pilot_gain(observation)], [0], [0])

class Transposed(modem.Estimator):
    def estimate(self, observation):
        return observation.cells.T

class Odd(ValueError):
    def __init__(self, pickle_cannot, rebuild_this):
        super().__init__("odd")

class Failing(modem.Estimator):
    def estimate(self, observation):
        raise Odd(1, 2)

class Trained(modem.Estimator):
    def __init__(self):
        with open("gain.txt") as file:
            self.gain = float(file.read())

    def estimate(self, observation):
        return modem.Paths([self.gain], [0], [0])
"""


def write_own(folder):
    (folder / "own.py").write_text(ESTIMATOR)
    (folder / "own_helper.py").write_text(HELPER)
