"""Draw random values for ``within`` and ``length_scale``, and apply them to true distances.

Rows with different ids, and rows with no id, are infinitely far apart. The distance between two
rows is divided by the mean of their length scales. After that, the functions of `oracle` apply as
they are.
"""

from typing import NamedTuple

import numpy as np

# The ways in which a user may write the id with a code of 0 or more. The code -1 stands for no id.
ID_FORMS = [
    lambda codes: codes,
    lambda codes: np.where(codes < 0, -1, (codes + 1) * 3**31),
    lambda codes: np.where(codes < 0, np.nan, codes * 7.0),
    lambda codes: np.array([None if code < 0 else f"id {code}" for code in codes], object),
]


class IdsAndScales(NamedTuple):
    """A code and a length scale for each row. Either may be None, and by default both are."""

    codes: np.ndarray | None = None
    scales: np.ndarray | None = None
    form: int = 0  # This is an index into `ID_FORMS`.

    @classmethod
    def draw(cls, rng, n, takes_scales):
        """Return ids for ``n`` rows. If ``takes_scales``, return ids, scales or both."""
        kind = rng.choice(["ids", "scales", "both"]) if takes_scales else "ids"
        codes = None if kind == "scales" else draw_codes(rng, n)
        scales = None if kind == "ids" else draw_scales(rng, n)
        return cls(codes, scales, rng.integers(len(ID_FORMS)))

    def take(self, rows):
        """Return the values of some rows."""
        return IdsAndScales(*(a if a is None else a[rows] for a in self[:2]), self.form)

    @property
    def arguments(self):
        """The keyword arguments for ``fit``, ``predict`` and the functions."""
        ids = {} if self.codes is None else {"within": ID_FORMS[self.form](self.codes)}
        return ids | ({} if self.scales is None else {"length_scale": self.scales})

    def paired_with(self, other):
        """Return the keyword arguments for `friends_graph`, where ``other`` belongs to Y."""
        return {name: (own, other.arguments[name]) for name, own in self.arguments.items()}

    def apply(self, matrix, columns=None):
        """Return the distances from these rows to the ``columns``, which default to themselves."""
        columns = self if columns is None else columns
        if self.scales is not None:
            matrix = matrix / (np.add.outer(self.scales, columns.scales) / 2)
        if self.codes is not None:
            is_shared = (self.codes[:, None] == columns.codes) & (columns.codes >= 0)
            matrix = np.where(is_shared, matrix, np.inf)
        return matrix

    def restrict(self, roles):
        """Return the masks and ``must_link`` that mean the same in a fit without ids."""
        if self.codes is None:
            return roles
        has_id = self.codes >= 0
        attachable = roles.get("attachable", np.False_) & has_id
        linkable = roles.get("linkable", ~attachable) & has_id
        restricted = {"linkable": linkable, "attachable": attachable}
        if "must_link" in roles:  # A negative id stays negative.
            restricted["must_link"] = roles["must_link"] * (self.codes.max() + 2) + self.codes + 1
        return restricted


def draw_codes(rng, n):
    """Return from one code for all rows to about one for each, in unequal shares and any order."""
    n_codes = rng.choice([1, 2, 3, 3, n // 12 + 1, n])
    codes = rng.choice(n_codes, n, p=rng.dirichlet(np.full(n_codes, rng.choice([0.3, 5]))))
    codes = np.sort(codes) if rng.random() < 0.3 else codes
    return np.where(rng.random(n) < rng.choice([0, 0.1]), -1, codes)


def draw_scales(rng, n):
    """Return length scales that are equal, take a few values, vary widely or have an outlier."""
    kind = rng.integers(5)
    if kind == 0:
        return np.full(n, rng.choice([0.3, 1, 2]))
    if kind == 1:
        return rng.choice([0.5, 1, 1.5, 4], n)
    scales = 10 ** rng.uniform(-1, 1, n) if kind == 2 else rng.uniform(1, 2, n)
    if kind == 3:
        scales[rng.integers(n)] *= rng.choice([1e-6, 30, 1000])
    return scales
