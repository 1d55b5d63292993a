"""Real Chromium against real daemons."""

import http.client
import re
import shutil
import signal
from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import TIMEOUT_S, Running, free_address, wait_until
from tools.commands.monitor.server import Monitor
from tools.errors import UsageError

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
NATIVE = ("--codec", "native")
# How many of a canvas's pixels are in the colours of data: bright, or far from grey.
INKED = """id => {
  const canvas = document.getElementById(id);
  const pixels = canvas.getContext("2d").getImageData(48, 0, canvas.width - 48, canvas.height - 20).data;
  let count = 0;
  for (let n = 0; n < pixels.length; n += 4) count += pixels[n + 3] > 100 && Math.max(...pixels.slice(n, n + 3)) > 200;
  return count;
}"""


@pytest.fixture
def page():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=1000 * TIMEOUT_S)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
        page, errors = browser.new_page(), []
        page.set_default_timeout(1000 * TIMEOUT_S)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert errors == []


def test_the_page_shows_steers_and_outlives_the_link(page, tmp_path):
    at = {name: free_address() for name in ("rx-telemetry", "rx-control", "chan-telemetry", "chan-control")}
    sent, faded = free_address(), f"ipc://{tmp_path}/<img src=x>"

    def daemon(name, *flags):
        return Running(name, *flags, "--telemetry", at[f"{name}-telemetry"], "--control", at[f"{name}-control"])

    with ExitStack() as stack:
        monitor = stack.enter_context(Running("monitor", "--port", 0, *(f"--{key}={to}" for key, to in at.items())))
        page.goto(wait_until(lambda: monitor.events)[0]["url"])
        expect(page.locator("#link")).to_have_text("Link down")

        chan = stack.enter_context(
            daemon("chan", "--in", sent, "--out", faded, "--model", "awgn", "--snr", 25, "--seed", 1)
        )
        first_rx = stack.enter_context(daemon("rx", *NATIVE, "--in", faded, "--receiver", "wiener"))
        tx = stack.enter_context(Running("tx", *NATIVE, "--out", sent))
        expect(page.locator("#link")).to_have_text("Locked")
        expect(page.locator("#coded_ber")).to_contain_text("<")
        expect(page.locator("#detail")).to_contain_text("<img src=x>")
        expect(page.locator("#detail")).to_contain_text("8QAM, rate 1/2 convolutional code")
        expect(page.locator("#goodput")).to_have_text(re.compile(r"3\d\d kbit/s"))
        expect(page.locator("#level")).to_have_text(re.compile(r"-\d+\.\d dB"))
        expect(page.locator("#repaired")).to_have_text("0")
        for plot in "errors", "snr_plot", "cfo_plot", "constellation", "response", "spectrum":
            wait_until(lambda plot=plot: page.evaluate(INKED, plot) > 10)

        first_rx.kill()
        expect(page.locator("#link")).to_have_text("Link down")
        rx = stack.enter_context(daemon("rx", *NATIVE, "--in", faded, "--receiver", "wiener"))
        expect(page.locator("#link")).to_have_text("Locked")

        page.locator("[name=snr_db]").fill("3")
        rx.status(lambda status: status["bit_errors"])
        page.click("#reset")
        rx.status(lambda status: status["resets"] and status["frames_failed"] and status["snr_db"] < 4)

        tx.kill()
        chan.kill()  # or what it has queued could still change the counts
        final = rx.held_up()
        expect(page.locator("#link")).to_have_text("No samples")
        expect(page.locator("#frames_ok")).to_have_text(f"{final['frames_ok']:,}")
        expect(page.locator("#frames_note")).to_contain_text(f"{final['frames_failed']:,} failed")
        for key in "coded_ber", "raw_ber", "fer":
            assert float(page.inner_text(f"#{key}")) == pytest.approx(final[key], rel=0.006)
        assert final["coded_ber"] > 1e-3

        page.set_viewport_size({"width": 360, "height": 700})
        wait_until(lambda: page.evaluate("document.documentElement.scrollWidth") <= 360)
        page.close()
        monitor.finish(signal=signal.SIGTERM)


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("GET", {}, 200),
        ("GET", {"Host": "elsewhere.example"}, 403),
        ("POST", {"Host": "localhost:9", "Origin": "http://localhost:9"}, 200),
        ("POST", {"Host": "localhost:9", "Origin": "http://localhost:10"}, 403),
        ("POST", {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}, 403),
        ("POST", {}, 403),
    ],
)
def test_only_the_pages_own_origin_is_served(method, headers, status):
    with (
        Monitor(free_address()) as monitor,
        closing(http.client.HTTPConnection("127.0.0.1", monitor.server_port)) as connection,
    ):
        connection.request(method, *(("/state", None) if method == "GET" else ("/reset", "{}")), headers)
        assert connection.getresponse().status == status


def test_a_port_in_use_is_named():
    with Monitor(free_address()) as first, pytest.raises(UsageError, match="--port"):
        Monitor(free_address(), port=first.server_port)
