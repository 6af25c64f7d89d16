"""One file per model: its series, parameters, system and components."""
