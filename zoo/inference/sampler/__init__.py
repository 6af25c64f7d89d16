"""From a graph to draws: its density, where chains start, NUTS, and the verdict on them."""
