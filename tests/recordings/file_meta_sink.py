"""Run by GNU Radio's own Python: copies `floats` and `shorts` through its File Meta Sink."""

import pmt
from gnuradio import blocks, gr

extra = pmt.dict_add(pmt.make_dict(), pmt.intern("rx_freq"), pmt.from_double(915e6))
for source, name, size, kind, detached in (
    ("floats", "inline.dat", 8, blocks.GR_FILE_FLOAT, False),
    ("floats", "detached.dat", 8, blocks.GR_FILE_FLOAT, True),
    ("shorts", "shorts.dat", 2, blocks.GR_FILE_SHORT, False),
):
    graph = gr.top_block()
    sink = blocks.file_meta_sink(size, name, 2.4e6, 1, kind, True, 9999, extra, detached)
    graph.connect(blocks.file_source(size, source, False), sink)
    graph.run()
    sink.close()
