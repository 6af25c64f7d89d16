"""Is a fit right? Predictive scores, checks and calibration, the same for every model."""
