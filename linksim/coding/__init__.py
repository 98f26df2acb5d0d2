"""NR LDPC and CRC, as in 3GPP TS 38.212."""
