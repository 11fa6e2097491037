"""Step 1, check: every array, parameter and pickle enters here, once."""
