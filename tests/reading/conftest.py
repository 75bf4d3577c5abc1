import pytest

import bayes_sslt as sslt


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it."""

    def save_and_read(content, plan=None, **options):
        path = tmp_path / "test.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sslt.read_data(path, plan, **options)

    return save_and_read


@pytest.fixture
def rows():
    """List a data set's rows as (time, cause, count), with None as a survivor's cause."""

    def listed(data):
        table = data.to_frame().itertuples()
        return [(row.time, row.cause if row.status else None, row.count) for row in table]

    return listed
