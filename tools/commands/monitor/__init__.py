"""`zak monitor`: a running link in a browser."""
