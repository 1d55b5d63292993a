"""Known samples, and ways to store them and to check what is read."""

import json

import numpy as np

from tools.endpoints.recordings import open_source

PAIRS = np.random.default_rng(1).uniform(-0.9, 0.9, (70_001, 2))
SAMPLES = PAIRS @ [1, 1j]


def stored(datatype):
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    values = PAIRS if kind == "f" else np.floor((PAIRS + (kind == "u")) * 2 ** (bits - 1))
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}")


def read(path, **options):
    warnings = []
    source = open_source(path, warn=warnings.append, **options)
    blocks = list(iter(source.read, None))
    return np.concatenate([block.samples for block in blocks]), source.info.sample_rate_hz, warnings


def check(path, rate=2.4e6, warnings=0, tolerance=0.012):
    samples, got_rate, said = read(path)
    np.testing.assert_allclose(samples, SAMPLES, atol=tolerance)
    assert (got_rate, len(said)) == (rate, warnings), said


def write_sigmf(folder, data, datatype="cf32_le", captures=(), encoding="utf-8", **fields):
    described = {"datatype": datatype, "sample_rate": 2.4e6, "version": "1.0.0"} | fields
    meta = {
        "annotations": [],
        "captures": [{f"core:{key}": value for key, value in capture.items()} for capture in captures],
        "global": {f"core:{key}": value for key, value in described.items()},
    }
    (folder / "a.b.sigmf-meta").write_text(json.dumps(meta), encoding)
    (folder / fields.get("dataset", "a.b.sigmf-data")).write_bytes(data)
    return folder / "a.b.sigmf-meta"
