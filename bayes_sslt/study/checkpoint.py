"""A file of finished tasks, from which a killed study resumes. It is an SQLite database."""

import io
import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from bayes_sslt import __version__
from bayes_sslt.errors import FileError, ReplicateWarning
from bayes_sslt.files import PathLike, check_writable

# Format 2 has the same tables as format 1. It implies other default priors, and records users' families' formulas.
FORMAT = 2
Key = tuple[int, int]  # names a task by the index of its cell in the study's grid, and that of its first test


class Checkpoint:
    """The settings of one study and the results of its finished tasks. Open one with `opened`."""

    def __init__(self, connection: sqlite3.Connection, path: PathLike | None) -> None:
        self._connection, self._path = connection, path
        tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        if tables - {"study", "task"}:
            raise sqlite3.DatabaseError("it holds other tables")
        with connection:
            connection.execute("CREATE TABLE IF NOT EXISTS study (format INTEGER, release TEXT, settings TEXT)")
            connection.execute("CREATE TABLE IF NOT EXISTS task (cell, start, result, PRIMARY KEY (cell, start))")
        rows = connection.execute("SELECT DISTINCT format, release, settings FROM study").fetchall()
        if len(rows) > 1:
            raise sqlite3.DatabaseError("two studies were started on it at once, and their results are mixed")
        file_format, release, settings_json = rows[0] if rows else (FORMAT, __version__, "null")
        if file_format > FORMAT:
            raise FileError(
                f"{path} has format {file_format}, and this release reads up to {FORMAT}; upgrade bayes-sslt"
            )
        self.format: int = file_format
        self.settings: dict[str, Any] | None = json.loads(settings_json)
        warning = f"{path} was begun with bayes-sslt {release}; its results may differ from a fresh run's"
        self.warnings = () if release == __version__ else (ReplicateWarning(warning),)

    def claim(self, settings: Mapping[str, Any]) -> None:
        """Record a study's settings, or refuse them if the file is another study's."""
        text = json.dumps(settings)
        with self._connection:  # one statement, so that of two studies started at once only one is recorded
            insert = "INSERT INTO study SELECT ?, ?, ? WHERE NOT EXISTS (SELECT 1 FROM study)"
            self._connection.execute(insert, (FORMAT, __version__, text))
        recorded = json.loads(self._connection.execute("SELECT settings FROM study").fetchone()[0])
        # A setting that the file lacks is not compared: format 1 did not record the formulas of a user's families.
        if changed := [key for key, value in json.loads(text).items() if recorded.get(key, value) != value]:
            raise FileError(
                f"the checkpoint {self._path} is from a study with other {' and '.join(changed)}; "
                "restore those settings, or name a new file"
            )

    def finished(self) -> dict[Key, np.ndarray]:
        """Return the results so far."""
        rows = self._connection.execute("SELECT cell, start, result FROM task")
        return {(cell, start): np.load(io.BytesIO(result), allow_pickle=False) for cell, start, result in rows}

    def add(self, key: Key, result: np.ndarray) -> None:
        """Record one task's result, whole or not at all."""
        buffer = io.BytesIO()
        np.save(buffer, result, allow_pickle=False)
        with self._connection:
            self._connection.execute("INSERT OR REPLACE INTO task VALUES (?, ?, ?)", (*key, buffer.getvalue()))


@contextmanager
def opened(path: PathLike | None) -> Iterator[Checkpoint]:
    """Open or create a checkpoint; with no path, one that lives in memory."""
    try:
        with closing(sqlite3.connect(":memory:" if path is None else check_writable(path))) as connection:
            yield Checkpoint(connection, path)
    except sqlite3.Error as error:
        raise FileError(f"{path} cannot serve as a checkpoint ({error}); name a new file") from error
