"""The multipath model of a recording, y[n] = sum_p g_p x[n - delay_p] exp(j 2 pi doppler_p n), and its fit."""
