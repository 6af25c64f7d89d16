"""The linear system whose errors persist, and whose volatilities drift."""
