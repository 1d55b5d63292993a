"""Channel codes. `base.py` has the interface, and `table.py` their names."""
