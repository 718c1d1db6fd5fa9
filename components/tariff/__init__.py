"""A supplier's bill: Spain's access tariffs, and a monthly peak charge for any country."""
