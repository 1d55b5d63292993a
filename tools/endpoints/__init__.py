"""Streams of samples: the common types, our ZeroMQ stream and GNU Radio's sockets."""
