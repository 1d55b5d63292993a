"""`zak link` and `zak control`: the three daemons run, watched and steered together."""
