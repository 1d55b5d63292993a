"""Times GNU Radio's blocks by CPU time and prints one JSON object. It runs under GNU Radio's own Python."""

import json
import sys
import time
from typing import Any

import numpy as np
from gnuradio import blocks, channels, digital, fec, gr

PACKET_BYTES = 187
FRAME_BITS = 1578


def cpu_seconds(*chain: Any) -> float:
    graph = gr.top_block()
    graph.connect(*chain)
    start = time.process_time()
    graph.run()
    return time.process_time() - start


def ofdm_bits_per_second(packets: int, random: np.random.Generator) -> float:
    sent, sink = random.integers(0, 256, packets * PACKET_BYTES).tolist(), blocks.vector_sink_c()
    options = {"packet_length_tag_key": "length", "bps_payload": 2}
    tagger = blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "length")
    cpu_seconds(blocks.vector_source_b(sent), tagger, digital.ofdm_tx(**options), sink)
    samples = np.pad(np.array(sink.data()), 2000)
    deviation = np.sqrt(np.mean(np.abs(samples) ** 2) / 10**2.5 / 2)
    samples += deviation * random.standard_normal(2 * samples.size).view(complex)
    received = blocks.vector_sink_b()
    seconds = cpu_seconds(blocks.vector_source_c(samples), digital.ofdm_rx(**options), received)
    return 8 * len(received.data()) / seconds


def channel_samples_per_second(count: int, random: np.random.Generator) -> float:
    delays = [0.96 * microseconds for microseconds in (0, 0.31, 0.71, 1.09, 1.73, 2.51)]
    gains = [10 ** (db / 20) for db in (0, -1, -9, -10, -15, -20)]
    fading = channels.selective_fading_model(8, 815 / 960e3, False, 0, 1, delays, gains, 8)
    source = blocks.vector_source_c(random.standard_normal(2 * count).view(complex))
    return count / cpu_seconds(source, fading, channels.channel_model(0.1), blocks.null_sink(gr.sizeof_gr_complex))


def viterbi_frames_per_second(frames: int, random: np.random.Generator) -> float:
    code = fec.cc_decoder.make(FRAME_BITS, 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED, False)
    source = blocks.vector_source_b(random.integers(0, 256, 2 * (FRAME_BITS + 6)).tolist(), True)
    limit, sink = blocks.head(1, frames * 2 * (FRAME_BITS + 6)), blocks.null_sink(1)
    return frames / cpu_seconds(source, limit, fec.decoder(code, 1, 1), sink)


if __name__ == "__main__":
    size, generator = int(sys.argv[1]), np.random.default_rng(1)
    figures = {
        "ofdm_rx": ofdm_bits_per_second(size // 2 + 1, generator),
        "channel": channel_samples_per_second(250 * size, generator),
        "cc_decoder": viterbi_frames_per_second(4 * size, generator),
    }
    print(json.dumps(figures))
