"""Many variants of one scenario: what sizing and sweeps share."""
