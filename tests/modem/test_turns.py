import threading

import pytest

from modem.kernels.turns import out_of_turn, taking


def test_a_long_kernel_hands_the_turn_over_and_takes_it_back():
    turn = threading.Lock()
    with taking(turn):
        states = turn.locked(), out_of_turn(turn.locked)(), turn.locked()
    assert states == (True, False, True)
    assert not turn.locked()


def test_an_error_leaves_the_turn_free():
    turn = threading.Lock()
    with pytest.raises(ZeroDivisionError), taking(turn):
        out_of_turn(divmod)(1, 0)
    assert not turn.locked()


def test_a_thread_goes_on_without_a_turn_that_never_comes_and_leaves_it_to_its_holder():
    turn = threading.Lock()
    with turn:
        with taking(turn):
            assert out_of_turn(turn.locked)()
        assert turn.locked()
