"""Read tables: containers with named columns, each of which may have a type of its own.

The kinds of table are the data frames of pandas and Polars, PyArrow's tables and record batches,
astropy's tables, and NumPy's structured arrays. They are recognised by their attributes, so that no
optional package has to be imported. Only `column_names` and `table_columns` tell them apart.

Throughout, ``name`` is the argument's name for error messages.
"""

from numbers import Integral

import numpy as np
from scipy import sparse

from .conversion import as_array, as_floats, is_dask
from .errors import InvalidInput, warn_likely_mistake
from .types import UserInput

# What readers of CSV and Parquet files call the column that holds a saved frame's unnamed index.
SAVED_INDEX_NAMES = {"Unnamed: 0", "", "__index_level_0__"}


def is_plain_array(X: UserInput) -> bool:
    """Return whether ``X`` is a NumPy array with no named fields, and not of a subclass."""
    return type(X) is np.ndarray and X.dtype.names is None


def is_data_frame(X: UserInput) -> bool:
    """Return whether ``X`` is a data frame, as in pandas or Polars, but not a Dask one."""
    return hasattr(X, "columns") and hasattr(X, "dtypes") and not is_dask(X)


def is_arrow_table(X: UserInput) -> bool:
    """Return whether ``X`` is a table or a record batch of PyArrow."""
    return hasattr(type(X), "num_columns") and hasattr(type(X), "schema")


def field_names(X: UserInput) -> tuple[str, ...]:
    """Return the column names of a structured array or astropy table, and () for anything else."""
    return getattr(getattr(X, "dtype", None), "names", None) or ()


def column_names(X: UserInput) -> list[str]:
    """Return the column names of any kind of table, or [] for other input."""
    if is_plain_array(X):
        return []
    if is_arrow_table(X):
        return list(X.schema.names)
    return [str(name) for name in (X.columns if is_data_frame(X) else field_names(X))]


def row_names(X: UserInput) -> list[str]:
    """Return the index of a pandas data frame as strings, or [] for other input."""
    return [str(name) for name in X.index] if is_data_frame(X) and hasattr(X, "index") else []


def table_columns(X: UserInput, name: str) -> list[tuple[str, UserInput]]:
    """Return each column of a table with its name for error messages, or [] for other input."""
    if is_arrow_table(X):
        columns = zip(X.schema.names, X.columns, strict=True)
    elif is_data_frame(X):
        # pandas has ``items``. In Polars, ``to_dict`` gives the columns.
        columns = X.items() if hasattr(X, "items") else X.to_dict().items()
    else:
        keys = () if is_dask(X) else field_names(X)
        columns = zip(keys, (X[key] for key in keys), strict=True)
    return [(f"{name}[{key!r}]", column) for key, column in columns]


def column_types(X: UserInput, name: str) -> set[str]:
    """Return the names of the types that occur in a data frame, and no names for other input."""
    if hasattr(type(X), "collect") and hasattr(type(X), "columns"):
        raise InvalidInput(f"{name} is a lazy frame. Pass {name}.collect().")
    return set(map(str, X.dtypes)) if is_data_frame(X) else set()


def as_matrix(X: UserInput, name: str) -> np.ndarray:
    """Return the values of any dense container as float32 or float64, in native byte order.

    The caller must check that the result is 2-D.
    """
    if is_plain_array(X):
        return as_floats(X, name)
    # The columns of a table are converted one at a time, since a common type could round or
    # reinterpret some. That is needless if they share one NumPy float type.
    has_one_float_type = column_types(X, name) in ({"float32"}, {"float64"})
    refuse_wrong_separator(X, name)
    if has_one_float_type or not (columns := table_columns(X, name)):
        return as_floats(as_array(X, name), name)
    return np.stack([read_table_column(*column) for column in columns]).T


def refuse_wrong_separator(X: UserInput, name: str) -> None:
    """Refuse a table that was read from a file with the wrong separator.

    Its only column is named by the whole header. pandas may yet find numbers for that column: it
    splits each line at any decimal commas, and makes an index of all the parts but the last.
    """
    if len(names := column_names(X)) != 1:
        return
    for separator in ";\t":
        if separator in names[0] and len(X):
            [(_, column)] = table_columns(X, name)
            index = getattr(X, "index", None)
            first_label = index[0] if is_data_frame(X) and index is not None else ""
            if separator in f"{as_array(column, name)[0]} {first_label}":
                raise InvalidInput(
                    f"{name} has the single column {names[0]!r}, so its file seems to have been "
                    f"read with the wrong separator. Read it with {separator!r} as the separator, "
                    "and set the decimal mark too if that is a comma."
                )


def warn_of_row_numbers(names: list[str]) -> None:
    """Warn if one of the columns of X is the index of a pandas frame that was saved to a file."""
    if len(names) > 1 and (found := SAVED_INDEX_NAMES.intersection(names)):
        warn_likely_mistake(
            f"The column {min(found)!r} of X looks like the row numbers that pandas saves with a "
            "frame, but it is used as a feature. Drop it, or read the file with index_col=0."
        )


def read_table_column(name: str, column: UserInput) -> np.ndarray:
    """Return one column of a table as a 1-D array of floats."""
    values = as_array(column, name)
    if values.ndim != 1:
        raise InvalidInput(f"{name} must be 1-D, with one number for each row.")
    return as_floats(values, name)


def as_integer_matrix(X: UserInput, name: str) -> np.ndarray | None:
    """Return the values of any dense container as int64 or uint64, or None if neither holds all."""
    columns = table_columns(X, name)
    parts = [as_array(values, key) for key, values in columns or [(name, X)]]
    for part in parts:
        is_python_integers = part.dtype == object and all(
            isinstance(item, Integral) for item in part.flat
        )
        if not part.size or not (part.dtype.kind in "iu" or is_python_integers):
            return None
    lowest, highest = min(int(p.min()) for p in parts), max(int(p.max()) for p in parts)
    for dtype in np.int64, np.uint64:
        if np.iinfo(dtype).min <= lowest and highest <= np.iinfo(dtype).max:
            parts = [part.astype(dtype, copy=False) for part in parts]
            return np.stack(parts).T if columns else parts[0]
    return None


def sparse_table(X: UserInput, name: str, holds_distances: bool) -> sparse.csc_matrix | None:
    """Return a pandas frame of sparse columns as a sparse matrix, or None for other input.

    pandas calls the value of a column's absent entries its *fill value*. In a frame of points, all
    columns must be sparse with a fill value of 0. In a frame that ``holds_distances``, one sparse
    column is enough, and its fill value may be NaN or inf too: all three mean no distance.
    """
    if not any(kind.startswith("Sparse") for kind in column_types(X, name)):
        return None
    columns = table_columns(X, name)
    is_sparse = [has_absent_entries(column, holds_distances) for _, column in columns]
    if not (any if holds_distances else all)(is_sparse):
        return None
    rows, values = [], []
    for (key, column), has_absent in zip(columns, is_sparse, strict=True):
        rows.append(column.array.sp_index.indices if has_absent else np.arange(len(X)))
        values.append(read_table_column(key, column.array.sp_values if has_absent else column))
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csc_matrix((np.concatenate(values), np.concatenate(rows), starts), X.shape)


def has_absent_entries(column: UserInput, holds_distances: bool) -> bool:
    """Return whether a pandas column is sparse, with a fill value that `sparse_table` omits."""
    if not hasattr(column.dtype, "fill_value"):
        return False
    fill_value = as_floats(np.array(column.dtype.fill_value, object), "The fill value")
    return bool(fill_value == 0 or (holds_distances and not fill_value < np.inf))
