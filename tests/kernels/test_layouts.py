"""Test that the field numbers by which kernels read tuples agree with Python's named tuples."""

import re
from pathlib import Path

import numpy as np
import pytest

from sklearn_fof import _kernels
from sklearn_fof._geometry.kernel_params import KernelParams
from sklearn_fof._geometry.space import open_space
from sklearn_fof._index.filtered.exact_distance import Formula
from sklearn_fof._kdtree.link import ComponentState
from sklearn_fof._kernels.distance import kinds
from sklearn_fof._kernels.distance import params as formula_fields
from sklearn_fof._kernels.link import component_state
from sklearn_fof._kernels.tree import params as tree_fields

pytestmark = pytest.mark.quick


def integer_constants(module):
    """Return the constants that a module assigns itself, leaving out those that it imports."""
    names = re.findall(r"^([A-Z_]+) = \d", Path(module.__file__).read_text("utf-8"), re.MULTILINE)
    return {name: getattr(module, name) for name in names}


@pytest.mark.parametrize(
    ("module", "named_tuple"),
    [(tree_fields, KernelParams), (formula_fields, Formula), (component_state, ComponentState)],
)
def test_field_numbers_match_the_named_tuple(module, named_tuple):
    expected = {name.upper(): k for k, name in enumerate(named_tuple._fields)}
    assert integer_constants(module) == expected


def test_export_signatures_match_the_kernel_parameters():
    params = open_space(kinds.EUCLIDEAN, np.ones(3)).kernel_params(1.0, 0.0, np.dtype(float))
    types = [f"{x.dtype}[:]" if isinstance(x, np.ndarray) else type(x).__name__ for x in params]
    source = "".join(
        file.read_text("utf-8") for file in Path(_kernels.__file__).parent.glob("*/*.py")
    )
    # Only this tuple starts with an int and three floats. A signature may go on over several lines.
    signatures = re.findall(
        r"\((int, float, float, float[,\s].*?)\)", re.sub(r"\n# +", " ", source)
    )
    assert set(signatures) == {", ".join(types)}


def test_no_two_metrics_share_a_number():
    numbers = integer_constants(kinds)
    assert sorted(numbers.values()) == list(range(len(numbers)))
    assert {"CYLINDER", "REDSHIFT", "TRICLINIC", "SQEUCLIDEAN"} <= numbers.keys()
