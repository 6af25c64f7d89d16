"""Files, tenors, rate conventions and the Panel. Knows no model."""
