"""Signals in Parquet files, whose columns mean what those of a CSV file do."""

import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from common.errors import InputError
from common.extras import require
from common.io.readers.text import MOST_BYTES, TextReader
from common.io.readers.text_rows import TextRows

_BLOCK_ROWS = 20_000


class ParquetReader(TextReader):
    """A reader of Parquet. Only a table with words or dates in it goes by way of text."""

    _table: Any

    def _texts(self) -> Iterator[str]:
        require("pyarrow", f"{self.path}, which is a Parquet file,")
        from pyarrow import csv, parquet, types

        with parquet.ParquetFile(self.path) as file:
            fields = [f for f in file.schema_arrow if not f.name.startswith("__index_level_")]
            if 8 * len(fields) * file.metadata.num_rows > MOST_BYTES:
                raise InputError(
                    f"{self.path} is past the limit of {MOST_BYTES // 2**20:,} MiB. Split it."
                )
            self._table = file.read([each.name for each in fields], use_threads=False)
        kinds = types.is_integer, types.is_floating, types.is_boolean
        yield (
            ",".join(
                json.dumps(each.name.replace(chr(34), ""), ensure_ascii=False) for each in fields
            )
            + "\n"
        )
        if all(any(is_kind(each.type) for is_kind in kinds) for each in fields):
            yield ",".join(["0.5"] * len(fields)) + "\n"  # only to show what the columns hold
            return
        table, self._table = self._table, None
        for block in table.to_batches(_BLOCK_ROWS):
            csv.write_csv(block, text := io.BytesIO(), csv.WriteOptions(include_header=False))
            yield text.getvalue().decode(errors="replace")

    def _fill(self, rows: TextRows, texts: Iterator[str]) -> None:
        if (table := vars(self).pop("_table")) is None:
            super()._fill(rows, texts)
            return
        columns = (each.cast("float64", safe=False).to_numpy() for each in table.columns)
        rows.blocks, rows.count = [np.column_stack(list(columns))], table.num_rows
