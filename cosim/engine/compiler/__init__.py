"""The compiled engine: the step loop and the models' own methods, as machine code."""
