"""Labels are told apart alike, whichever way finds them."""

import numpy as np
import pyarrow as pa
import pytest

from workbench.data.reading.cells import distinct

LABELS = ["", "1", "01", "1\0", "\x001", "é", "1234567", "2234567", "a b"]


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()])
@pytest.mark.parametrize("labels", [LABELS, [*LABELS, "12345678", "22345678"], [""]])
@pytest.mark.parametrize("run", [1, 30])
def test_each_row_gets_its_own_text(kind, labels, run):
    texts = np.random.default_rng(0).choice(np.array(labels, object), 80).repeat(run).tolist()
    whole = pa.array(["left out", *texts], kind)
    for cells in (pa.chunked_array([whole[1:]]), pa.chunked_array([whole[1:7], whole[7:]])):
        codes, found = distinct(cells)
        assert found == list(dict.fromkeys(texts)) and [found[each] for each in codes] == texts


@pytest.mark.parametrize("run", [1, 30])
def test_each_row_gets_its_own_whole_number(run):
    numbers = np.array([7, -1, 2**62, 7, 0]).repeat(run)
    codes, found = distinct(numbers)
    assert len(found) == 4 and [found[each] for each in codes] == list(map(str, numbers.tolist()))
