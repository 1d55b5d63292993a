"""The public interface takes arrays as people have them, and refuses the rest in words."""

import inspect

import numpy as np
import pytest

import channels
import modem
from tests.modem.air import DEFAULT, good, noise, pattern, receive


@pytest.mark.parametrize("shape", [(1, 1, 1, -1), (-1, 1), (1, -1)])
def test_axes_of_length_one_are_dropped(shape):
    samples = pattern(DEFAULT, 2)
    shaped, paths = samples.astype(complex).reshape(shape), [modem.Paths([1], [0], [0])] * 2
    assert good(receive(DEFAULT, shaped)) == [0, 1]
    assert np.array_equal(modem.Demodulator(DEFAULT).grid(shaped), modem.Demodulator(DEFAULT).grid(samples))
    assert [score.ok for score in modem.Trial(DEFAULT, "perfect").receive(shaped, 0, 1e-6, paths)] == [True, True]
    flat, other = (channels.Emulator(channels.Channel(fading="jakes", seed=1), 960e3, 1.0, 480e3) for _ in range(2))
    assert np.array_equal(other.process(shaped), flat.process(samples))


def test_cells_may_be_flat_or_a_column():
    cells, modulator = noise(DEFAULT.cells), modem.Modulator(DEFAULT)
    expected = modulator.burst(cells.reshape(32, 48))
    assert all(np.array_equal(modulator.burst(cells.reshape(shape)), expected) for shape in (-1, (-1, 1), (1, 32, 48)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: modem.Modulator(DEFAULT).burst(np.ones((48, 32))), "transposed"),
        (lambda: modem.Modulator(DEFAULT).burst(np.ones(100)), "32 delays by 48 Dopplers"),
        (lambda: modem.Demodulator(DEFAULT).grid(np.ones((9000, 2))), r"I \+ 1j \* Q"),
        (lambda: modem.Receiver(DEFAULT).process(np.ones((2, 9000), complex)), "one at a time"),
        (lambda: modem.Receiver(DEFAULT).process("take.cf32"), "array of numbers"),
        (lambda: modem.Receiver("gs"), "modem.Waveform"),
        (lambda: modem.Receiver(DEFAULT, modem.Estimator), "an instance"),
        (lambda: modem.Transmitter(DEFAULT, "viterbi"), "sionna or native"),
        (lambda: modem.Transmitter(DEFAULT).send(b"hello"), "in a list"),
        (lambda: modem.Transmitter(DEFAULT).send(["hello"]), "encode it"),
        (lambda: modem.Transmitter(DEFAULT).send_pattern(2.5), "whole number"),
        (lambda: modem.Trial(DEFAULT, "turbo").receive(np.ones(9), 0, 1.0, modem.Paths([1], [0], [0])), "in a list"),
        (lambda: modem.Trial(DEFAULT, "turbo").receive(np.ones(9), 0, np.nan, []), "noise variance"),
        (lambda: type("Wider", (type(DEFAULT.delay_pulse),), {"default_shapes": (0.1, 0.1)}), "name of its own"),
        (lambda: type("Mine", (modem.Pulse,), {"name": "rrc"}), "name of its own"),
    ],
)
def test_wrong_arguments_are_refused_in_words(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()
    assert type(modem.Waveform().delay_pulse).__name__ == "GaussianSinc"


def test_payloads_that_are_arrays_count_by_their_bytes():
    payloads, transmitter = (
        [np.arange(5, dtype=np.int16), np.ones((2, 3), np.float32), b"end"],
        modem.Transmitter(DEFAULT),
    )
    frames = receive(DEFAULT, np.concatenate([transmitter.send(payloads), transmitter.flush()]))
    assert [(frame.offset, frame.payload) for frame in frames] == [*zip([0, 10, 34], map(bytes, payloads), strict=True)]


def test_no_payloads_and_last_end_the_run():
    transmitter = modem.Transmitter(DEFAULT)
    pieces = [transmitter.send([b"ab"]), transmitter.send([]), transmitter.send([], last=True), transmitter.flush()]
    frames = receive(DEFAULT, np.concatenate(pieces))
    assert [(frame.offset, frame.payload, frame.last) for frame in frames] == [(0, b"ab", False), (2, b"", True)]


@pytest.mark.parametrize("package", [modem, modem.theory, channels], ids=lambda package: package.__name__)
def test_every_public_name_has_a_docstring_that_names_its_arguments(package):
    lacking = []
    for name in package.__all__:
        public = getattr(package, name)
        members = {name: public} if callable(public) else {}
        if inspect.isclass(public):
            own = {key: getattr(value, "func", value) for key, value in vars(public).items() if not key.startswith("_")}
            members |= {f"{name}.{k}": v for k, v in own.items() if inspect.isfunction(v) or isinstance(v, property)}
        for label, member in members.items():
            function = vars(member).get("__init__") if inspect.isclass(member) else member
            is_ours = member is not modem.Observation  # only the modem makes one
            is_ours &= inspect.isfunction(function) and function.__code__.co_filename.endswith(".py")
            arguments = set(inspect.signature(function).parameters) - {"self"} if is_ours else set()
            if missing := [word for word in ["", *arguments] if not member.__doc__ or word not in member.__doc__]:
                lacking.append((label, missing))
    assert not lacking, str(lacking)
