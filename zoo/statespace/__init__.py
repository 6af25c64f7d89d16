"""Filters, smoothers, their Ops and distributions. They know no finance."""
