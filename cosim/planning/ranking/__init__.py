"""Plans by ranking prices: first each flexible load, then each storage, given those before it."""
