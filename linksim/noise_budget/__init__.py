"""The noise budget of one receiver: a covariance for each impairment, and the SINR that follows from them."""
