"""Gates, the book of positions, and what the meter and the trades come to in cash."""
