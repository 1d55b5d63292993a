"""Flowgraphs for the tests. They run under the Python that has GNU Radio: flowgraphs.py NAME ARGUMENTS."""

import sys
import time

import pmt
from gnuradio import blocks, digital, gr, zeromq

PACKET_BYTES = 96


def relay(graph, source_kind, in_address, sink_kind, out_address, pass_tags):
    """Doubles the samples, and tags them with a rate among values of other kinds."""
    source = getattr(zeromq, f"{source_kind}_source")(gr.sizeof_gr_complex, 1, in_address, 100, False)
    sink = getattr(zeromq, f"{sink_kind}_sink")(gr.sizeof_gr_complex, 1, out_address, 100, pass_tags == "True")
    odd = pmt.make_tuple(pmt.to_pmt({"a": 1j}), pmt.init_f32vector(2, [1, 2]), pmt.from_uint64(3), pmt.PMT_NIL)
    tags = [
        gr.tag_utils.python_to_tag((0, pmt.intern(key), value, pmt.PMT_F))
        for key, value in (("odd", odd), ("rx_rate", pmt.from_double(2.4e6)))
    ]
    product = blocks.multiply_cc()
    graph.connect(source, product, sink)
    graph.connect(blocks.vector_source_c([2] * 5000, True, 1, tags), (product, 1))
    graph.run()


def ofdm(graph, out_address, in_address, packets):
    """Sends numbered packets out and back, and prints the first byte of each that returns whole."""
    data = [number % 256 for number in range(int(packets) + 40) for _ in range(PACKET_BYTES)]
    received = blocks.vector_sink_b()
    graph.connect(
        blocks.vector_source_b(data),
        blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "length"),
        digital.ofdm_tx(packet_length_tag_key="length"),
        digital.burst_shaper_cc([], 0, 80, False, "length"),  # ofdm_rx misses a packet that it times a sample early
        zeromq.push_sink(gr.sizeof_gr_complex, 1, out_address, 100, False),
    )
    graph.connect(zeromq.pull_source(gr.sizeof_gr_complex, 1, in_address, 100, False), digital.ofdm_rx(), received)
    graph.start()
    while len(received.data()) < int(packets) * PACKET_BYTES:
        time.sleep(0.05)
    print(*received.data()[::PACKET_BYTES][: int(packets)], flush=True)
    graph.stop()
    graph.wait()


if __name__ == "__main__":
    globals()[sys.argv[1]](gr.top_block(), *sys.argv[2:])
