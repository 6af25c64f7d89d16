"""What does a fit say? Its answer, bands, tables and forecasts, the same for every model."""
