import os
import re
import signal
from importlib.util import find_spec

import pytest
from hypothesis import settings

from tools.options import is_installed
from tools.options.parser import WARNED
from tools.report import Reporter

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it, and its children would too

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

NO_SIONNA = "Sionna and TensorFlow are not both installed"
LACKS = [NO_SIONNA] * (not is_installed("sionna")) + ["No module named 'h5py'"] * (not find_spec("h5py"))


@pytest.fixture(autouse=True)
def remarks():
    """The warnings that wait for a reporter. Each test starts as a new process does, with none."""
    os.environ.pop(WARNED, None)
    Reporter.current, Reporter.unsaid = None, []
    return Reporter.unsaid


def pytest_runtest_setup(item):
    """A test of Sionna or TensorFlow says so in its name."""
    if re.search("sionna|tensorflow", item.name.partition("[")[0]) and not is_installed("sionna"):
        pytest.skip(NO_SIONNA)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _judged((yield), item)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _judged((yield), collector)


def _judged(report, node):
    """What asked for a package that this platform lacks is skipped. In CI a skipped test is a failed one."""
    for words in (words for words in LACKS if report.failed and words in str(report.longrepr)):
        report.outcome, report.longrepr = "skipped", (str(node.path), 0, words)
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report
