"""Tables in HDF5 as satcli writes them: one array for each column, at the top of the file."""

from satcli.errors import BadInputError
from satcli.io.registry import Candidate
from satcli.io.tables.columns import Needs
from satcli.io.tables.formats import TableReader
from satcli.io.tables.stored import StoredTable, column_of, require_few_rows


def _read(file: Candidate, _: Needs) -> list[StoredTable]:
    import h5py

    path = file.path
    try:
        with h5py.File(path, "r", locking=False) as content:
            # Links and virtual arrays would read other files.
            own = {
                name: content[name] for name in content if isinstance(content.get(name, getlink=True), h5py.HardLink)
            }
            arrays = {
                name: item
                for name, item in own.items()
                if isinstance(item, h5py.Dataset) and item.ndim == 1 and not (item.is_virtual or item.external)
            }
            lengths = {len(array) for array in arrays.values()}
            if len(lengths) != 1 or len(arrays) != len(content):
                raise BadInputError(f"{path}: is HDF5 but no table, which has one array of one length for each column")
            require_few_rows(path, count := lengths.pop())
            columns = [column_of(name, array[()]) for name, array in arrays.items()]
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise BadInputError(f"{path}: the HDF5 file is truncated or damaged ({error}); get it again") from None
    return [StoredTable(columns, range(1, count + 1), "point")]


READER = TableReader(name="HDF5", recognises=lambda file: file.head.startswith(b"\x89HDF"), open=_read)
