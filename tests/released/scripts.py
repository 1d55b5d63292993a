"""Users' scripts, written against release 0.1.0. Each runs real commands and returns their JSON objects by label."""

import json
import signal
import urllib.request
from pathlib import Path

import msgpack
import zmq

from tests.support import TIMEOUT_S, Running, events, free_address, summary, wait_until, zak

STORED = Path(__file__).parent / "stored"
NATIVE = ("--codec", "native")
PAYLOAD = bytes(range(256))
CURVES = ("--grid", "24x16", "--receiver", "readoff,perfect", "--snr", 12, "--frames", 1024, "--seed", 5)
OWN_PATHS = (
    *("--grid", "12x14", "--pilot", "exclusive", "--receiver", "readoff", "--readoff-rows", 4, "--pilot-snr", 25),
    *("--modulation", "bpsk", "--snr", "3,inf", "--errors", 20, "--frames", 256, "--seed", 5),
    *("--paths", STORED / "paths.csv"),
)


def kinds(value, place=""):
    """The JSON type under each key, at any depth: {"tx.frames": "number"}. A list's items go by its first."""
    kind = {int: "number", float: "number", type(None): None}.get(type(value), type(value).__name__)
    found = {place: kind} if place else {}
    if isinstance(value, dict):
        for key, item in value.items():
            found |= kinds(item, f"{place}.{key}".lstrip("."))
    elif isinstance(value, list) and value:
        found |= kinds(value[0], f"{place}[]")
    return found


def check_keys(objects):
    """Each object has every key that the release gave it, with a value of the same type unless one was unknown."""
    released = json.loads((STORED / "keys.json").read_text())
    for label, fields in objects.items():
        today = kinds(fields)
        broken = [
            key for key, kind in released[label].items() if key not in today or len({kind, today[key]} - {None}) > 1
        ]
        assert not broken, f"{label} has lost or changed {broken}"


def files(folder):
    """tx, chan, rx and zak inspect on recordings."""
    faded, received = folder / "faded.wav", folder / "received.bin"
    return {
        "tx": summary("tx", *NATIVE, "--frames", 2, "--out", folder / "default.cf32"),
        "chan": summary("chan", "--in", STORED / "default.cf32", "--out", faded, "--seed", 1),
        "rx": summary(
            "rx", "--config", STORED / "link.toml", "--in", STORED / "payload.sigmf-meta", "--payload-out", received
        ),
        "inspect": summary("inspect", STORED / "annotated.sigmf"),
    }


def sweep(flags, checkpoint, out):
    """A sweep's remarks and objects."""
    done = zak("sweep", *flags, "--workers", 1, "--checkpoint", checkpoint, "--out", out, "--json")
    assert done.returncode == 0, done.stderr
    return done.stderr, {event["event"]: event for event in events(done.stdout) if event["event"] != "status"}


def receive(socket):
    assert socket.poll(1000 * TIMEOUT_S)
    return socket.recv_multipart()


def live_link():
    """A slow zak link, with its telemetry and control sockets and zak control. Also gives the telemetry's bytes."""
    slow = ("--grid", "24x16", "--doppler-period", 1500, "--max-doppler", 20, "--modulation", "qpsk", "--seed", 1)
    found, messages = {}, {}
    with Running("link", *NATIVE, *slow, "--receiver", "paths") as link, zmq.Context() as context:
        context.linger = 0
        found["link status"] = link.status(lambda status: status["frames_ok"] and status["tx"].get("frames"))
        at = found["link status"]["addresses"]
        for daemon, last_to_come in (("rx", "response"), ("chan", "true_paths")):
            with context.socket(zmq.SUB) as viewer:
                viewer.subscribe(b"")
                viewer.connect(at[f"{daemon}_telemetry"])
                while not found.get(f"{daemon} telemetry", {}).get(last_to_come):
                    (messages[daemon],) = receive(viewer)
                    found[f"{daemon} telemetry"] = msgpack.unpackb(messages[daemon])
        for daemon, request in (("rx", {"command": "reset"}), ("chan", {"command": "set", "settings": {"snr_db": 25}})):
            with context.socket(zmq.REQ) as client:
                client.connect(at[f"{daemon}_control"])
                client.send(msgpack.packb({"version": 1} | request))
                assert msgpack.unpackb(receive(client)[0]).items() >= {"version": 1, "ok": True}.items()
        found["control"] = summary("control", "--chan", at["chan_control"], "--snr", 24)
        found["link"] = link.finish(signal=signal.SIGINT)
    return found, messages


def monitor(messages):
    """zak monitor, fed with the bytes of rx's and chan's telemetry. Also gives the state that its page shows."""
    at = {daemon: free_address() for daemon in messages}
    flags = [f"--{daemon}-telemetry={address}" for daemon, address in at.items()]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with zmq.Context() as context, context.socket(zmq.XPUB) as rx, context.socket(zmq.XPUB) as chan:
        publishers = {"rx": rx, "chan": chan}
        for daemon, socket in publishers.items():
            socket.linger = 0
            socket.bind(at[daemon])
        with Running("monitor", "--port", 0, *flags) as page:

            def shown():
                for daemon, socket in publishers.items():
                    socket.send(messages[daemon])
                if page.events:
                    with direct.open(page.events[0]["url"] + "state", timeout=TIMEOUT_S) as answer:
                        state = json.load(answer)
                    return state["rx"] and state["channel"] and state
                return None

            state = wait_until(shown, lambda: page.remarks)
            return {"monitor status": page.events[0], "monitor": page.finish(signal=signal.SIGINT)}, state


def stream(frames):
    """The messages of tx on a socket, each as its parts."""
    address, messages = free_address(), []
    flags = ("--grid", "24x16", "--modulation", "qpsk", "--frames", frames, "--no-throttle", "--out", address)
    with Running("tx", *NATIVE, *flags) as tx, zmq.Context() as context, context.socket(zmq.PULL) as reader:
        reader.connect(address)
        while not (messages and msgpack.unpackb(messages[-1][0]).get("end")):
            messages.append(receive(reader))
        tx.finish()
    return messages


def long_runs():
    """zak soak and zak bench, as short as they go."""
    bench = zak("bench", "--parts", "stages", "--frames", 16, "--json")
    assert bench.returncode == 0, bench.stderr
    figure, *_, last = events(bench.stdout)
    return {
        "soak": summary("soak", "--frames", 20, "--restarts", 0, "--seed", 1),
        "bench figure": figure,
        "bench": last,
    }
