"""How bad input is reported."""


class InvalidInput(ValueError, TypeError):
    """Like scikit-learn's parameter errors, this is caught as either."""
