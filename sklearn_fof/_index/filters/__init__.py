"""Candidate filters: cheap bounds that list the pairs of points that may be friends.

A filter may list pairs that are too far apart, since each candidate is verified by the exact
distance afterwards. It must never miss a pair of friends, so each allows for its own rounding.
`base` defines the interface, and each other module holds the filters for one kind of data.
"""
