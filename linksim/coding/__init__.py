"""Channel coding: NR's LDPC code and CRCs (3GPP TS 38.212), and convolutional codes."""
