"""The weekly routine: updates and their news, real-time bands, scenarios and responses."""
