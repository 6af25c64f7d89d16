"""The filters for quadratic measurements."""
