"""The Markov chains: how they move, what they learn in warm-up, and when they stop."""
