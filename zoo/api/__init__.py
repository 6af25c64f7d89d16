"""The commands of `zoo`, by what they work on."""
