"""A small input folder that each test changes in one way."""

import pytest

from seculex_batch.errors import InputError
from seculex_batch.io.case import Horizon
from seculex_batch.io.folder import Folder

TABLES = {
    "lines": "from,to,limit_kw\nT,B,60\nB,N1,25.5\n",
    "customers": "customer,node,contract_lower_kw,contract_upper_kw\nA,B,-30,15\nZ,N1,-10,15\n",
}


@pytest.fixture
def load(tmp_path):
    """Write the tables, given as text or bytes by their name, and read the folder."""

    def load(horizon=None, settings=None, **tables):
        for name, content in (TABLES | tables).items():
            if content is not None:
                data = content if isinstance(content, bytes) else content.encode()
                (tmp_path / f"{name}.csv").write_bytes(data)
        return Folder(folder=str(tmp_path), **settings or {}).load(horizon or Horizon(), 0)

    return load


@pytest.fixture
def refusal(load):
    """The message with which such a folder is refused."""

    def refusal(*args, **tables):
        with pytest.raises(InputError) as error:
            load(*args, **tables)
        return str(error.value)

    return refusal
