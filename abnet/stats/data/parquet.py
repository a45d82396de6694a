"""Parquet files, through pyarrow."""

from dataclasses import replace
from typing import IO, Any

from abnet.base.errors import DataError
from abnet.base.text import clean
from abnet.base.unpacking import check_cells, check_unpacked
from abnet.stats.data.frames import CodedTexts, arrow_frame, read_frame
from abnet.stats.data.header import name_or_blank
from abnet.stats.data.table import Request, Table, kept_positions

_READ_AS_DICTIONARY = {"PLAIN", "PLAIN_DICTIONARY", "RLE_DICTIONARY", "RLE", "BIT_PACKED"}
"""The encodings that pyarrow can turn into a dictionary as it reads."""


def read_parquet(label: str, file: IO[bytes], size_bytes: int, request: Request) -> Table:
    """Read the wanted columns, once the file's footer shows that they are within the limits."""
    import pyarrow
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(file)
        schema = parquet.schema_arrow
        # A frame's index is not among its columns, unless it has a name.
        names = [name_or_blank(name) for name in schema.names]
        wanted = [names[position] for position in kept_positions(label, names, request)]
        chunks = _chunks(parquet.metadata, wanted)
        _check_size(label, chunks, parquet.metadata.num_rows, size_bytes)
        # Text is read as a dictionary, so that a text in many rows is held and judged once.
        plain = (pyarrow.string(), pyarrow.large_string(), pyarrow.binary(), pyarrow.large_binary())
        others = {chunk.path_in_schema for chunk in chunks if not set(chunk.encodings) <= _READ_AS_DICTIONARY}
        texts = [name for name in wanted if schema.field(name).type in plain and name not in others]
        parquet = pyarrow.parquet.ParquetFile(file, read_dictionary=texts, page_checksum_verification=True)
        frame = arrow_frame(parquet.read(wanted, use_threads=False))
        columns = [(name, CodedTexts.of(values) if name in texts else values) for name, values in frame.columns]
    except (pyarrow.ArrowException, OSError) as error:
        fault = "is damaged" if "checksum" in str(error) else "is not a Parquet file that can be read"
        raise DataError(f"{label} {fault}: {error}.") from None
    table = read_frame(label, frame._replace(columns=columns or [("", range(parquet.metadata.num_rows))]), request)
    return replace(table, names=[clean(name) for name in names if name])


def _chunks(footer: Any, wanted: list[str]) -> list[Any]:
    """Return what the footer says of each stretch of each wanted column."""
    paths = (footer.schema.column(j).path for j in range(footer.num_columns))
    names = set(wanted)
    positions = [j for j, path in enumerate(paths) if path in names or path.partition(".")[0] in names]
    return [footer.row_group(i).column(j) for i in range(footer.num_row_groups) for j in positions]


def _check_size(label: str, chunks: list[Any], rows: int, size_bytes: int) -> None:
    check_unpacked(label, sum(chunk.total_uncompressed_size for chunk in chunks), size_bytes)
    cells = max(sum(chunk.num_values for chunk in chunks), rows)
    # Rare flags are stored as the lengths of their runs, so a real table may have any number of cells to a byte.
    varies = any(not chunk.statistics or chunk.statistics.min_raw != chunk.statistics.max_raw for chunk in chunks)
    check_cells(label, cells, None if varies else size_bytes)
