from contextlib import closing

import pytest
import zmq

from modem.settings import Waveform
from tests.gnuradio.test_messages import TAGGED
from tests.support import TIMEOUT_S, free_address
from tools.endpoints.base import RateOrigin, SourceRequest
from tools.endpoints.table import endpoint_at


@pytest.mark.parametrize(("message", "origin"), [(TAGGED, RateOrigin.TAG), (bytes(16), RateOrigin.ASSUMED)])
def test_a_tag_that_states_the_default_rate_is_still_a_tag(message, origin):
    address = free_address()
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.bind(address)
        reading = endpoint_at(f"gr-pull+{address}").open_source(SourceRequest(None, None, Waveform(), print))
        with closing(reading.source):
            sender.send(message)
            info = reading.source.read(TIMEOUT_S).info
    assert (info.sample_rate_hz, reading.rate_origin(info)) == (960e3, origin)
