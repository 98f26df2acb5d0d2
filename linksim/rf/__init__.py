"""The RF hardware: converters, mixers, amplifiers, phase noise and the AGC."""
