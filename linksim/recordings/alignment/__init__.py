"""Synchronisation of a recording to what was sent: delay, CFO, sampling clock offset and dropped samples."""
