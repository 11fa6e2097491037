"""Check and convert what users pass in. Every array, parameter and pickle enters here, once.

Bad input raises `errors.InvalidInput`, with a message that names the argument. Input that is valid
but probably unintended gives an `errors.LikelyMistakeWarning`.
"""
