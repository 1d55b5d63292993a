import os

import pytest
from hypothesis import settings

from tools.report import Reporter

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def remarks():
    """The warnings that wait for a reporter. Each test starts as a new process does, with neither."""
    Reporter.current, Reporter.unsaid = None, []
    return Reporter.unsaid


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI a skipped test is a failed one."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report
