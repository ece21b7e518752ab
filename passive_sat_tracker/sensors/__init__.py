"""From devices and simulations to observations."""
