"""Lining a recording up with what was sent: delay, CFO, clock offset and dropped samples."""
