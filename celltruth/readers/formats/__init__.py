"""Open a file as tables. Its content tells its format, whatever its name is.

A format is a module that fits ``FileFormat`` and is listed in ``FORMATS``. A file that no format
recognises is read as text.
"""

from pathlib import Path
from typing import Protocol

from celltruth.core.errors import CelltruthError, FileError, Note
from celltruth.core.files import PathLike
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.file_table import FileTable
from celltruth.readers.formats import arbin, biologic, matlab, neware, parquet, text, workbook
from celltruth.readers.formats.file_bytes import read_bytes, unreadable
from celltruth.readers.labels import Choices


class FileFormat(Protocol):
    """What the module of a format offers."""

    @property
    def ENDINGS(self) -> tuple[str, ...]:
        """The usual endings of its files, in lower case. ``data_files`` keeps these."""

    def recognises(self, data: bytes) -> bool:
        """Return whether a file's content is in this format."""

    def tables(self, source: str, data: bytes, choices: Choices) -> list[FileTable]:
        """Return the file's tables that have any rows. ``source`` is its path."""


# The keys name the formats in messages.
FORMATS: dict[str, FileFormat] = {
    "Parquet": parquet,
    "a MATLAB file": matlab,
    "a workbook": workbook,
    "a BioLogic file": biologic,
    "a Neware file": neware,
    "an Arbin file": arbin,
}

# Testers give their text files all kinds of endings, so only those of other files can be listed.
_ENDINGS_OF_OTHER_FILES = {".md", ".json", ".png", ".pdf", ".html", ".py", ".toml"}
# EC-Lab keeps its settings, events, graphs and statistics beside its data, and Access a lock.
_ENDINGS_OF_SIDE_FILES = {".mps", ".mpl", ".mgr", ".sta", ".ldb"}
_HIDDEN_PREFIXES = (".", "~$")  # The second marks the lock file of an open workbook.


def data_files(path: PathLike) -> list[Path]:
    """Return the data files in a folder, sorted by name. Any other path is returned alone.

    Hidden files, documents, pictures and testers' settings are left out, unless a format declares
    their ending.

    Raises:
        FileError: The folder holds no data files.
    """
    folder = Path(path)
    if not folder.is_dir():
        return [folder]
    declared = {ending for file_format in FORMATS.values() for ending in file_format.ENDINGS}
    left_out = (_ENDINGS_OF_OTHER_FILES | _ENDINGS_OF_SIDE_FILES) - declared

    files = []
    for file in sorted(folder.iterdir()):
        is_hidden = file.name.startswith(_HIDDEN_PREFIXES)
        if file.is_file() and not is_hidden and file.suffix.lower() not in left_out:
            files.append(file)
    if not files:
        message = f"The folder {folder} holds no data files. Subfolders are not searched."
        raise FileError(Note(message, ReadingKind.NO_DATA))
    return files


def open_tables(path: PathLike, choices: Choices) -> list[FileTable]:
    """Return the tables of a file that have any rows.

    Raises:
        FileError: The file is empty, damaged, too large or in a format that we do not read.
    """
    data = read_bytes(path)
    source = str(Path(path))
    if not data or data.isspace():
        raise FileError(Note(f"{source} is empty. Export it again.", ReadingKind.NO_DATA))

    for name, file_format in FORMATS.items():
        try:
            if file_format.recognises(data):
                return file_format.tables(source, data, choices)
        except (CelltruthError, KeyboardInterrupt, SystemExit, Warning):
            raise
        # Each library fails in its own ways, and a panic in calamine is not an Exception.
        except BaseException as error:
            raise unreadable(f"{source} as {name}", error) from error

    # The parser of text is our own, so its faults are not hidden behind a FileError.
    try:
        return text.tables(source, data, choices)
    except MemoryError as error:
        raise unreadable(f"{source} as text", error) from error
