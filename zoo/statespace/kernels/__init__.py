"""The filters' compiled code, and the algebra that they share."""
