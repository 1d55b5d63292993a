"""Senders and readers in one process, with peers that stall, leave, die or are of the wrong kind."""

import ctypes
import fcntl
import socket
import struct
import subprocess
import sys
import termios
import threading
from concurrent.futures import Future
from contextlib import closing

import msgpack
import numpy as np
import pytest
import zmq

from tests.support import TIMEOUT_S, free_address, wait_until
from tools import telemetry
from tools.endpoints import gnuradio, inlet, outlet, sockets, wire
from tools.endpoints.base import IDLE, Block, StreamInfo
from tools.endpoints.peers import _GREETING, Peers
from tools.endpoints.sockets import attach, new_socket, open_socket
from tools.endpoints.zeromq import StreamSink, StreamSource
from tools.errors import JobError, UsageError

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's socket options")
PATIENT = {"rcvtimeo": 1000 * TIMEOUT_S, "sndtimeo": 1000 * TIMEOUT_S}
SO_ATTACH_FILTER = 26


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(inlet, "_QUIET_S", 0.05)
    monkeypatch.setattr(outlet, "_GRACE_S", 0.05)
    monkeypatch.setattr(outlet, "_LAST_READER_WAIT_S", 0.05)
    monkeypatch.setattr(gnuradio, "_REQUEST_WAIT_S", 0.05)


@pytest.fixture
def short_keepalive(monkeypatch):
    for name in sockets.KEEPALIVE:
        monkeypatch.setitem(sockets.KEEPALIVE, name, 1)


@pytest.fixture(params=["tcp", "ipc"])
def address(request, tmp_path_factory):
    return free_address() if request.param == "tcp" else f"ipc://{tmp_path_factory.mktemp('s')}/a"


def open_sink(scheme, address, warn=print):
    return gnuradio.open_sink(f"{scheme}+{address}", warn) if scheme else StreamSink(address, warn)


def open_source(scheme, address, warn=print):
    return gnuradio.open_source(f"{scheme}+{address}", 1e6, warn) if scheme else StreamSource(address, warn)


def ramp(start, count):
    return Block(np.arange(start, start + count).astype(np.complex64), start, StreamInfo(1e6))


def in_background(job):
    future = Future()

    def run():
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def send_ramp(sink, messages, size):
    def send():
        for start in range(0, messages * size, size):
            sink.write(ramp(start, size))
        sink.close()

    return in_background(send)


def read_until_warned(source, warnings, words):
    return wait_until(lambda: source.read(0.05) is IDLE and next((line for line in warnings if words in line), None))


def connection_of(peers):
    """The plain socket under a test's own ZeroMQ socket."""
    wait_until(lambda: peers.changes() is None or peers.joined)
    return socket.fromfd(*peers.joined, socket.AF_INET, socket.SOCK_STREAM)


def deafen(connection):
    """The socket drops every packet from now on, as if its host had lost power."""
    wait_until(lambda: not any(fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4))))  # or it would go on resending
    drop_all = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))
    connection.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, struct.pack("HP", 1, ctypes.addressof(drop_all)))


@pytest.fixture
def watched():
    """Opens a ZeroMQ socket together with its `Peers`."""
    opened = []

    def open_watched(kind, address, bind, **options):
        peer = new_socket(kind, **PATIENT | options)
        opened.append((peer, Peers(peer)))
        attach(peer, address, bind)
        return opened[-1]

    yield open_watched
    for peer, peers in opened:
        if not peer.closed:
            peer.disable_monitor()
            peer.close()
        peers.monitor.close()


@pytest.mark.parametrize("scheme", ["", "gr-push"])
def test_a_sender_ends_only_when_a_stalled_reader_has_everything(scheme, address):
    sink = open_sink(scheme, address, pytest.fail)
    with open_socket(zmq.PULL, address, bind=False, rcvhwm=1, **PATIENT) as reader:
        sender = send_ramp(sink, 6, 500)  # the kernel has room for all
        wait_until(lambda: sink._outlet.socket.closed)
        with pytest.raises(TimeoutError):
            sender.result(0.2)
        got = b"".join(reader.recv_multipart()[-1] for _ in range(6))
        assert scheme or reader.recv_multipart() == [msgpack.packb({"version": 1, "end": True}), b""]
        sender.result(TIMEOUT_S)
    assert got == ramp(0, 3000).samples.tobytes()


@pytest.mark.parametrize(("out", "in_"), [("", ""), ("gr-push", "gr-pull"), ("gr-rep", "gr-req")])
def test_more_than_the_queues_hold_arrives_whole(out, in_, address):
    sender, pieces = send_ramp(open_sink(out, address, print), 1500, 1001), []
    with closing(open_source(in_, address)) as source:
        while sum(map(len, pieces)) < 1500 * 1001:
            pieces.append(source.read(TIMEOUT_S).samples)
        assert in_ or source.read(TIMEOUT_S) is None
    sender.result(TIMEOUT_S)
    assert np.array_equal(np.concatenate(pieces), ramp(0, 1500 * 1001).samples)


@pytest.mark.parametrize("scheme", ["", "gr-push"])
def test_a_sender_fails_if_its_reader_leaves_the_last_samples(scheme, address):
    sink = open_sink(scheme, address)
    with open_socket(zmq.PULL, address, bind=False, rcvhwm=1):
        sender = send_ramp(sink, 6, 500)
        wait_until(lambda: sink._outlet.socket.closed)
    with pytest.raises(JobError, match="left before it took the last samples"):
        sender.result(TIMEOUT_S)


@on_linux
def test_a_sender_ends_when_a_stalled_reader_asks_again_and_leaves(tmp_path_factory):
    """The request comes while the last reply is half written, which would hold a lingering socket for ever."""
    path = tmp_path_factory.mktemp("s") / "a"
    sink, request = open_sink("gr-rep", f"ipc://{path}"), b"\x01\x00\x00\x01?"
    with socket.socket(socket.AF_UNIX) as reader:
        reader.connect(str(path))
        reader.sendall(_GREETING + b"\x04\x1c\x05READY\x0bSocket-Type\0\0\0\x06DEALER")
        wait_until(lambda: sink._outlet._tend() or sink._outlet.readers)
        with connection_of(sink._outlet._peers) as connection:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1)
        sender = send_ramp(sink, 1, 1000)
        for _ in range(2):
            reader.sendall(request)
            with pytest.raises(TimeoutError):
                sender.result(0.2)
    assert isinstance(sender.exception(TIMEOUT_S), JobError | None)  # a Unix socket may keep no trace of the loss


def test_a_reader_that_took_every_sample_need_not_wait_for_the_end():
    sink = open_sink("", address := free_address())
    with open_socket(zmq.PULL, address, bind=False, **PATIENT) as reader:
        sink.write(ramp(0, 10))
        assert wire.unpack(reader.recv_multipart())[0].end == 10
    wait_until(lambda: sink._outlet._tend() or not sink._outlet.readers)
    sink.close()


@on_linux
def test_a_stalled_reader_keeps_what_a_sender_left_in_its_kernel(short_keepalive, watched):
    """The sender exits without waiting, as release 0.1.0 does, and its host forgets the connection within a second."""

    def forgetful(connection):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_LINGER2, 1)
        return connection

    peer, peers = watched(zmq.PUSH, address := free_address(), bind=True, linger=-1)
    with closing(open_source("", address)) as source:
        assert source.read(0) is IDLE
        forgetful(connection_of(peers)).close()
        peer.send_multipart(wire.pack(ramp(0, 100)))
        assert source.read(TIMEOUT_S).end == 100
        for start in range(100, 5000, 100):
            peer.send_multipart(wire.pack(ramp(start, 100)))
        peer.send_multipart(wire.END)
        peer.close()
        wait_until(lambda: peers.changes() is None or peers.socket_is_gone)
        with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()) as clock:
            clock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)  # it is reset later than a reader would be
            clock.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 3)
            forgetful(server.accept()[0]).close()
            wait_until(lambda: clock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))
        while (block := source.read(TIMEOUT_S)) is not None:
            assert block is not IDLE
            end = block.end
    assert end == 5000


@on_linux
def test_dead_peers_are_noticed(short_keepalive, watched):
    """All at once, because each takes two seconds."""

    def dead_sender(scheme, kind):
        warnings, address = [], free_address()
        peer, peers = watched(kind, address, bind=True, tcp_keepalive=0)
        with closing(open_source(scheme, address, warnings.append)) as source:
            source.read(0)
            with connection_of(peers) as connection:
                if scheme == "gr-req":  # it dies after a reply, so the next request is never acknowledged
                    peer.send_multipart([*peer.recv_multipart()[:-1], bytes(8)])
                    assert source._inlet._socket.poll(1000 * TIMEOUT_S)
                deafen(connection)
                peer.unbind(address)
                read_until_warned(source, warnings, "has gone")

    def dead_reader(scheme):
        sink = open_sink(scheme, address := free_address())
        with connection_of(watched(zmq.PULL, address, bind=False, tcp_keepalive=0)[1]) as connection:
            sink.write(ramp(0, 10))
            deafen(connection)
            with pytest.raises(JobError, match="left before"):
                send_ramp(sink, 1, 10).result(TIMEOUT_S)

    def dead_viewer():
        publisher = telemetry.Publisher(address := free_address())
        viewer, peers = watched(zmq.SUB, address, bind=False, tcp_keepalive=0)
        viewer.subscribe(b"")
        wait_until(lambda: publisher._socket.poll(0))
        assert publisher._socket.recv() == b"\1"
        with connection_of(peers) as connection, publisher._socket:
            deafen(connection)
            assert publisher._socket.poll(1000 * TIMEOUT_S)
            assert publisher._socket.recv() == b"\0"

    senders = {"": zmq.PUSH, "gr-pull": zmq.PUSH, "gr-sub": zmq.XPUB, "gr-req": zmq.ROUTER}
    jobs = [in_background(lambda pair=pair: dead_sender(*pair)) for pair in senders.items()]
    jobs += [in_background(lambda scheme=scheme: dead_reader(scheme)) for scheme in ("", "gr-push")]
    for job in [*jobs, in_background(dead_viewer)]:
        job.result(TIMEOUT_S)


@pytest.mark.parametrize(
    ("scheme", "wrong", "words", "right"),
    [
        ("gr-pull", zmq.PUB, "is a PUB socket, not PUSH; make it PUSH, or read it as gr-sub+", "gr-push"),
        ("gr-sub", zmq.REP, "is a REP socket, not PUB; make it PUB, or read it as gr-req+", "gr-pub"),
        ("gr-req", zmq.PUSH, "is a PUSH socket, not REP; make it REP, or read it as gr-pull+", "gr-rep"),
        ("", zmq.PULL, "is a PULL socket, not PUSH; make it PUSH, or check the address", ""),
    ],
)
def test_a_sender_of_the_wrong_kind_is_named_and_the_right_one_is_then_heard(scheme, wrong, words, right, watched):
    warnings, address = [], free_address()
    peer, peers = watched(wrong, address, bind=True)
    with closing(open_source(scheme, address, warnings.append)) as source:
        read_until_warned(source, warnings, words)
        peer.close()
        wait_until(lambda: peers.changes() is None or peers.socket_is_gone)
        sender = send_ramp(open_sink(right, address), 1, 10)
        assert source.read(TIMEOUT_S).samples.tolist() == list(range(10))
        sender.result(TIMEOUT_S)


def test_a_server_that_is_not_zeromq_is_named(monkeypatch):
    monkeypatch.setattr(inlet, "_HANDSHAKE_MS", 50)
    monkeypatch.setattr("tools.endpoints.peers._ANSWER_WAIT_S", 0.05)
    warnings = []
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with closing(open_source("gr-pull", address, warnings.append)) as source:
            read_until_warned(source, warnings, "does not answer as a ZeroMQ socket")


def test_a_reader_of_the_wrong_kind_is_reported_and_takes_nothing(address):
    warnings = []
    sender = send_ramp(open_sink("gr-push", address, warnings.append), 1, 10)
    with open_socket(zmq.SUB, address, bind=False):
        assert "no PULL socket" in wait_until(lambda: warnings)[0]
    with closing(open_source("gr-pull", address)) as source:
        assert source.read(TIMEOUT_S).samples.tolist() == list(range(10))
        sender.result(TIMEOUT_S)


def test_a_message_past_the_limit_does_not_end_a_gnu_radio_input(monkeypatch):
    monkeypatch.setattr(gnuradio, "_MAX_MESSAGE_BYTES", 1 << 20)
    warnings, address = [], free_address()
    with (
        open_socket(zmq.PUSH, address, bind=True, **PATIENT) as peer,
        closing(open_source("gr-pull", address, warnings.append)) as source,
    ):
        peer.send(bytes(2 << 20))
        read_until_warned(source, warnings, "over 1 MiB")
        peer.send(bytes(16))
        assert (source.read(TIMEOUT_S).end, source.bad_messages) == (2, 1)


def test_a_req_source_whose_request_went_to_an_earlier_sender_is_reported():
    warnings, address = [], free_address()
    with open_socket(zmq.REQ, address, bind=False) as stuck:
        earlier = open_sink("gr-rep", address)
        stuck.send(b"\1")
        earlier._next_request()
        earlier.close()
        sender = send_ramp(open_sink("gr-rep", address, warnings.append), 1, 10)
        wait_until(lambda: any("restart the flowgraph" in line for line in warnings))
    with open_socket(zmq.REQ, address, bind=False, **PATIENT) as restarted:
        restarted.send(b"\1")
        assert restarted.recv() == ramp(0, 10).samples.tobytes()
        sender.result(TIMEOUT_S)


def test_samples_are_not_spent_on_the_request_of_a_reader_that_has_gone():
    sink = open_sink("gr-rep", address := free_address())
    with open_socket(zmq.REQ, address, bind=False) as gone:
        gone.send(b"\1")
        assert sink._outlet.socket.poll(1000 * TIMEOUT_S)
    wait_until(lambda: sink._outlet._tend() or not sink._outlet.readers)
    with open_socket(zmq.REQ, address, bind=False, **PATIENT) as reader:
        reader.send(b"\1")
        wait_until(lambda: sink._outlet._tend() or sink._outlet.readers)
        sender = send_ramp(sink, 1, 10)
        assert reader.recv() == ramp(0, 10).samples.tobytes()
        sender.result(TIMEOUT_S)


def test_the_last_reply_is_kept_when_its_sender_has_gone_before_it_is_read(address):
    sink = open_sink("gr-rep", address)
    with closing(open_source("gr-req", address)) as source:
        wait_until(lambda: source.read(0) is IDLE and sink._outlet.socket.poll(0))
        send_ramp(sink, 1, 10).result(TIMEOUT_S)
        assert source.read(TIMEOUT_S).samples.tolist() == list(range(10))


def test_a_publisher_says_that_it_drops_and_does_not_wait_for_ever(monkeypatch):
    monkeypatch.setattr(outlet, "_SUBSCRIBER_WAIT_S", 0.05)
    warnings, address = [], free_address()
    with open_socket(zmq.SUB, address, bind=False, rcvhwm=1, rcvbuf=4096) as stalled:
        stalled.subscribe(b"")
        with closing(open_sink("gr-pub", address, warnings.append)) as sink:
            block = ramp(0, 1 << 14)
            for _ in range(1000):
                sink.write(block)
    assert len(warnings) == 1
    assert "loses samples" in warnings[0]


BINDERS = {
    "stream": lambda address: open_sink("", address),
    "gr-push": lambda address: open_sink("gr-push", address),
    "telemetry": telemetry.Publisher,
    "control": telemetry.ControlServer,
}


@pytest.mark.parametrize("bind", BINDERS.values(), ids=BINDERS)
def test_an_ipc_bind_harms_nothing_that_has_the_path(bind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("sent", "@sent"):  # ZeroMQ deletes this file too, though it binds @sent in the abstract namespace
        (tmp_path / name).write_text("keep")
    (tmp_path / "link").symlink_to("nowhere")
    (tmp_path / "folder").mkdir()
    with socket.socket(socket.AF_UNIX) as live, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as datagrams:
        live.bind("live"), live.listen(0), datagrams.bind("datagrams")
        before = {path.name: path.lstat().st_ino for path in tmp_path.iterdir()}
        for name in [*before, "live"]:  # the second time, its backlog is full
            with pytest.raises(UsageError, match="in use" if name in ("live", "datagrams") else "not a socket"):
                bind(f"ipc://{name}")
    assert {path.name: path.lstat().st_ino for path in tmp_path.iterdir()} == before


def test_a_socket_file_that_was_left_behind_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind("stale")
    sender = send_ramp(open_sink("", "ipc://stale"), 1, 10)
    with closing(open_source("", "ipc://stale")) as source:
        assert source.read(TIMEOUT_S).end == 10
        sender.result(TIMEOUT_S)


def test_a_recording_named_as_an_ipc_input_is_refused(tmp_path):
    (tmp_path / "take.cf32").write_bytes(bytes(8))
    with (
        pytest.raises(UsageError, match="leave ipc:// out"),
        closing(open_source("", f"ipc://{tmp_path}/take.cf32")) as source,
    ):
        source.read(0)


def test_readers_that_are_dropped_unclosed_do_not_stall_the_threads_of_zeromq():
    """Each is collected while it dials. Only threads that still run can report on the last socket."""
    program = f"""
import gc, time, zmq
from tools.endpoints.inlet import Inlet
gc.disable()
for step in range(400):
    inlet = Inlet(zmq.SUB, {free_address()!r}, "nobody", print, reconnect_ivl=1)
    inlet.cycle = inlet
    inlet.connect()
    time.sleep(step % 40 * 1e-4)
    del inlet
    gc.collect(0)
last = zmq.Context.instance().socket(zmq.PULL)
events = last.get_monitor_socket()
last.close()
events.recv_multipart()
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=TIMEOUT_S).returncode == 0
