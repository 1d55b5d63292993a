"""Ways to put symbols into the body of a frame. `base.py` has the interface."""
