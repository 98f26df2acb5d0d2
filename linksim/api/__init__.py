"""The public functions that run studies and open their archives."""
