"""Delimited text, Excel and Parquet, behind one interface.

A table has ``head`` (its first rows, as text), ``iter_rows`` (all non-blank rows, as text) and
``iter_chunks`` (selected columns below ``skip_rows``; ``text_columns`` are not parsed).
"""

import csv
import io
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import accumulate, islice
from typing import IO, Any

import pandas as pd
lazy from charset_normalizer import from_bytes
lazy from openpyxl import load_workbook
lazy from pyarrow import parquet

from har_core._utils.archives import ZIP_MAGIC
from har_core.errors import InputError
from har_core.readers import _context
from har_core.readers._archives import list_zip_members, make_size_limit, open_seekable
from har_core.readers._cells import Row, is_number
from har_core.readers._context import CHUNK_BYTES, ReadContext, Source, validate_sample_count

HEAD_ROWS = 400
HEAD_BYTES = 1 << 20
CHUNK_ROWS = 500_000
_DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# charset-normalizer's candidates, by priority, and the codec that opens each.
_CODECS = {
    "utf_8": "UTF-8-SIG",
    "utf_16": "UTF-16",
    "utf_32": "UTF-32",
    "latin_1": "UTF-8-SIG",  # invalid UTF-8: see _decode_escaped_bytes
    "utf_16_le": "UTF-16-LE",
    "utf_16_be": "UTF-16-BE",
}
_ESCAPED_BYTE = re.compile(r"[\udc80-\udcff]")
_WINDOWS_1252 = bytes(range(256)).decode("cp1252", errors="replace")


def open_tables(source: Source, context: ReadContext) -> list[Table]:
    """Return the table in a file, or a workbook's non-empty sheets."""
    magic = source.read(8)
    if magic.startswith(b"PAR1"):
        return [ParquetTable(source)]
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "This is an old or protected Excel file. Save it as unprotected .xlsx or as CSV.",
            code="unsupported_format",
        )
    if magic.startswith(ZIP_MAGIC):
        return _read_sheets(source, context)
    return [TextTable(source, _detect_codec(source), context)]


def _detect_codec(source: Source) -> str:
    sample = source.read(8192)
    decode = partial(
        from_bytes, cp_isolation=list(_CODECS), threshold=math.inf, preemptive_behaviour=False
    )
    # The library decodes strictly. One of these sizes ends on a UTF-16 character boundary.
    size = len(sample) // 4 * 4
    matches = [*decode(sample[:size]), *decode(sample[: size - 2])]
    # It groups decodings by string hash, which can be equal for Latin-1 and UTF-16.
    candidates = [*(match, *match.submatch) for match in matches]
    return _CODECS[max(candidates, key=_rank_match).encoding]


def _rank_match(match: Any) -> tuple[bool, float, int]:
    """Rank a decoding by byte-order mark, then ASCII fraction, as tables are mostly digits.

    The library's own ranking is for prose: it misreads UTF-8 tables that have symbols such as "−".
    """
    text = str(match)
    ascii_fraction = len(re.findall(r"[ -~\t\r\n]", text)) / max(len(text), 1)
    return match.bom, ascii_fraction, -list(_CODECS).index(match.encoding)


class TextTable:
    """Delimited text, with the delimiter and decimal separator detected from its first rows."""

    format = "text table"

    def __init__(self, source: Source, codec: str, context: ReadContext) -> None:
        self._source, self._codec = source, codec
        with self._open_text() as stream:
            text = stream.read(HEAD_BYTES)
        self.encoding = "Windows-1252" if _ESCAPED_BYTE.search(text) else codec.removesuffix("-SIG")
        self._head_lines = list(map(_decode_escaped_bytes, islice(io.StringIO(text), HEAD_ROWS)))
        _validate_text("".join(self._head_lines))
        self.delimiter = _detect_delimiter(self._head_lines)
        self.head = list(_split_lines(self._head_lines, self.delimiter))
        self._decimal = _detect_decimal_separator(self.head)
        context.add_note(
            f"The text is {self.encoding}, separated by "
            f"{_DELIMITER_NAMES[self.delimiter]}, with a decimal "
            f"{'comma' if self._decimal == ',' else 'point'}."
        )

    @contextmanager
    def _open_text(self) -> Iterator[IO[str]]:
        errors = "surrogateescape" if self._codec == "UTF-8-SIG" else "replace"
        with self._source.open() as stream:
            yield io.TextIOWrapper(stream, self._codec, errors)

    def iter_rows(self) -> Iterator[Row]:
        with self._open_text() as stream:
            yield from _split_lines(map(_decode_escaped_bytes, stream), self.delimiter)

    def iter_chunks(
        self, skip_rows: int, columns: list[int], text_columns: list[int]
    ) -> Iterator[pd.DataFrame]:
        self._validate_line_count(self._head_lines[skip_rows:])
        with self._open_text() as stream:
            for _ in range(skip_rows):
                stream.readline()
            try:
                yield from self._parse_body(stream, columns, text_columns)
            except pd.errors.ParserError as error:
                raise InputError(
                    f"The table cannot be parsed ({' '.join(str(error).split())}). "
                    "Look for an unmatched quotation mark.",
                    code="malformed_table",
                ) from error

    def _validate_line_count(self, sample: list[str]) -> None:
        """Count the lines of a file that may exceed the limit, which is faster than parsing it."""
        if 2 * self._source.size * len(sample) > _context.MAX_SAMPLES * sum(map(len, sample)):
            with self._source.open() as stream:
                blocks = iter(partial(stream.read, CHUNK_BYTES), b"")
                for line_count in accumulate(block.count(b"\n") for block in blocks):
                    validate_sample_count(line_count)

    def _parse_body(
        self, stream: IO[str], columns: list[int], text_columns: list[int]
    ) -> Iterator[pd.DataFrame]:
        column_count = max(*(len(cells) for _, cells in self.head), max(columns) + 1)
        header = self.delimiter.join(map(str, range(column_count))) + "\n"
        with pd.read_csv(
            _PrefixedStream(header, stream),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            decimal=self._decimal if self.delimiter != "," else ".",
            usecols=columns,
            dtype={str(column): "string" for column in text_columns},
            index_col=False,
            skipinitialspace=True,
            chunksize=CHUNK_ROWS,
            low_memory=False,
        ) as reader:
            for chunk in reader:
                yield chunk.rename(columns=int)


class _PrefixedStream(io.TextIOBase):
    """A stream with a header line prepended, so that pandas accepts rows of any length."""

    def __init__(self, header: str, stream: IO[str]) -> None:
        self._header, self._stream = header, stream

    def read(self, size: int | None = -1) -> str:
        header, self._header = self._header, ""
        text = _decode_escaped_bytes(self._stream.read(-1 if size is None else size))
        return header + text.replace("\x00", "")


def _decode_escaped_bytes(text: str) -> str:
    """Decode as Windows-1252 the invalid UTF-8 bytes that ``surrogateescape`` kept in ``text``.

    This reads both Windows-1252 files and UTF-8 files that contain a few invalid bytes.
    """
    if text.isascii():  # constant time, unlike the search
        return text
    return _ESCAPED_BYTE.sub(lambda match: _WINDOWS_1252[ord(match[0]) & 0xFF], text)


def _validate_text(text: str) -> None:
    text = text.replace("\x00", "")
    if not text.strip():
        raise InputError("The file is blank. Export or copy it again.", code="empty_file")
    control_count = len(re.findall(r"[\x01-\x08\x0e-\x1a]", text))
    if control_count > 0.02 * len(text) or text.lstrip()[0] in "{<":
        raise InputError(
            "The file format is not supported. Give a .gt3x, .agdc, .cwa or GENEActiv .bin file, "
            "or export the raw acceleration as CSV, Parquet or .xlsx.",
            code="unsupported_format",
        )


def _split_lines(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    lines = (line.replace("\x00", "") for line in lines)
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells) and not cells[0].startswith("```"):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} is not a table row ({error}). Check the file's format.",
            code="malformed_table",
            line=reader.line_num,
        ) from error


def _detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter that gives most rows equal width. Commas may be decimal separators."""
    if declaration := re.fullmatch(r'"?sep=([\t;|,])"?\s*', lines[0]):
        return declaration[1]
    scores = {}
    for delimiter in "\t;|,":
        rows = (cells for _, cells in _split_lines(lines, delimiter))
        widths = Counter(len(cells) for cells in rows if any(cells[1:]))
        scores[delimiter] = max(widths.values(), default=0) + widths.total()
    best = max(scores, key=scores.__getitem__)
    token_rows = [line.split() for line in lines[len(lines) // 2 :] if line.strip()]
    is_space_delimited = sum(map(_is_numeric_row, token_rows)) > len(token_rows) / 2
    if is_space_delimited and (best == "," or scores[best] < len(token_rows)):
        return " "
    return best if scores[best] else ","


def _is_numeric_row(tokens: list[str]) -> bool:
    """Return whether at least half the tokens are numbers, and any comma is a decimal one."""
    others = [token for token in tokens if not is_number(token) or token.endswith(",")]
    return len(tokens) >= max(2 * len(others), 3) and not any("," in token for token in others)


def _detect_decimal_separator(rows: list[Row]) -> str:
    numbers = [cell for _, cells in rows[len(rows) // 2 :] for cell in cells if is_number(cell)]
    return max(".,", key=lambda separator: sum(separator in number for number in numbers))


@contextmanager
def _translate_library_errors(format_name: str) -> Iterator[None]:
    """Convert any exception to ``InputError``: openpyxl and pyarrow raise many types."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except InputError, MemoryError:
        raise
    except Exception as error:
        raise InputError(
            f"The {format_name} file is corrupt or truncated ({str(error)[:80]!r}). "
            "Export it again.",
            code="corrupt_file",
        ) from error


class ExcelSheet:
    """One sheet of a workbook, in memory as text."""

    format = "Excel"

    def __init__(self, name: str, value_rows: Iterable[tuple[Any, ...]]) -> None:
        text_rows = ([_format_cell(value) for value in values] for values in value_rows)
        self.name = name
        self._rows = [(number, cells) for number, cells in enumerate(text_rows, 1) if any(cells)]
        self.head = self._rows[:HEAD_ROWS]

    def iter_rows(self) -> Iterator[Row]:
        return iter(self._rows)

    def iter_chunks(
        self, skip_rows: int, columns: list[int], text_columns: list[int]
    ) -> Iterator[pd.DataFrame]:
        body = pd.DataFrame([cells for number, cells in self._rows if number > skip_rows])
        body = body.reindex(columns=columns).astype("string")
        yield body.mask(body == "")


def _format_cell(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    is_empty = value is None or (isinstance(value, float) and math.isnan(value))
    return "" if is_empty else str(value).strip()


def _read_sheets(source: Source, context: ReadContext) -> list[Table]:
    members = list_zip_members(source, context).values()
    make_size_limit().consume(sum(member.size for member in members))
    sheets: list[Table] = []
    with _translate_library_errors("Excel"), open_seekable(source) as stream:
        for sheet in load_workbook(stream, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs record wrong dimensions
            sheets.append(ExcelSheet(sheet.title, sheet.iter_rows(values_only=True)))
    if not any(sheet.head for sheet in sheets):
        raise InputError("The workbook is empty. Export it again.", code="empty_file")
    return [sheet for sheet in sheets if sheet.head]


class ParquetTable:
    """A Parquet file, whose column names are row 1."""

    format = "Parquet"

    def __init__(self, source: Source) -> None:
        self._source = source
        with self._open_file() as file:
            validate_sample_count(file.metadata.num_rows)
            self._names = file.schema_arrow.names
        self.head = list(islice(self.iter_rows(), HEAD_ROWS))

    @contextmanager
    def _open_file(self) -> Iterator[Any]:
        with _translate_library_errors("Parquet"), open_seekable(self._source) as stream:
            yield parquet.ParquetFile(stream)

    def _iter_frames(self, row_count: int, names: list[str]) -> Iterator[pd.DataFrame]:
        with self._open_file() as file:
            for batch in file.iter_batches(row_count, columns=names, use_threads=False):
                yield batch.to_pandas(ignore_metadata=True)[names]

    def iter_rows(self) -> Iterator[Row]:
        # pandas stores an unnamed index under this name.
        yield 1, [name.replace("__index_level_0__", "index") for name in self._names]
        frames = self._iter_frames(HEAD_ROWS, self._names)
        rows = (row for frame in frames for row in frame.astype("string").fillna("").to_numpy())
        yield from enumerate(map(list, rows), 2)

    def iter_chunks(
        self, skip_rows: int, columns: list[int], text_columns: list[int]
    ) -> Iterator[pd.DataFrame]:
        for frame in self._iter_frames(CHUNK_ROWS, [self._names[column] for column in columns]):
            yield frame.set_axis(columns, axis=1)


type Table = TextTable | ExcelSheet | ParquetTable
