from contextlib import ExitStack, closing

import pytest

from support.digitizers import Bench


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as stack:
        yield lambda kind, *faults, **keys: stack.enter_context(
            closing(Bench(kind, tmp_path, *faults, **keys))
        )
