"""The Kalman filter and smoother, with and without an unknown break."""
