"""`zak inspect`: what a recording holds."""
