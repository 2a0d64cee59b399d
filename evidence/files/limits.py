"""How large a table file may be. A packed file's allowances grow with it, so a small one cannot make vast work."""

MOST_BYTES = 256 * 2**20  # reading takes some twenty times a file's size in memory
MOST_CELLS = 50_000_000  # about what a text file of that size holds
MOST_COLUMNS = 100_000  # each costs as much as a hundred cells; a spreadsheet holds 16,384
MOST_SHEET_ROWS = 2**20  # what Excel holds; OpenDocument can claim any number in a few bytes
MOST_PADDING = 10_000_000  # the empty cells that may be added to make short rows as long as the longest
LONGEST_LINE = 2**24  # in characters: over 160 for each of the most columns
LONGEST_LABEL = 2_000  # a longer cell is plain text, since normalising accents takes quadratic time
WHOLE_IN_A_FLOAT = 2**53  # larger whole numbers are rounded

UNPACKED_BYTES = 256 * 2**20  # what any workbook or Parquet file may unpack to,
UNPACKED_PER_BYTE = 200  # and more for each byte of it: real ones unpack to 5 to 100 times their size
BYTES_PER_CELL = 16  # the least that a cell takes on its way into a table
READER_BYTES = 256 * 2**20  # the reader's memory, beyond two copies of what is unpacked
READER_SECONDS = 10  # of processor time for any file,
READER_SECONDS_PER_MB = 10  # and more for each megabyte: real ones take about 0.5, and OpenDocument 3

USE_PANDAS = "Load it with pandas, and call select()."
TOO_MANY_CELLS = f"It has over {MOST_CELLS:,} cells. {USE_PANDAS}"


def most_unpacked(size: int) -> int:
    """Return the bytes that a file of `size` bytes may unpack to."""
    return UNPACKED_BYTES + UNPACKED_PER_BYTE * size


def most_memory(size: int) -> int:
    """Return the bytes that the reader of such a file may take."""
    return READER_BYTES + 2 * most_unpacked(size)


def most_seconds(size: int) -> int:
    """Return the processor time that the reader of such a file may take."""
    return READER_SECONDS + READER_SECONDS_PER_MB * size // 2**20
