"""Sieves: cheap bounds that list pairs of likely friends, and never drop a pair of friends."""
