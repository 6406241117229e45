"""Paging through past estimates."""

from dataclasses import replace

import numpy as np
import pytest

from faultwave import Monitor
from service.history.estimates import HistoryMonitors
from service.storage.interface import Batch, Block
from service.storage.sqlite import SqliteStore
from service.streams.checkpoint import channel_keys
from tests.service.support import healthy, small_kernels


@pytest.mark.parametrize("gap", [(3000, 3000), (2000, 2003), (2500, 4100), (7990, 8020)])
async def test_pages_that_were_filtered_ahead_give_each_stored_sample_once(tmp_path, gap):
    kernels, samples = replace(small_kernels(), thresholds=np.full(2, 0.1)), healthy(20_000)
    blocks = [Block(0, samples[: gap[0]]), Block(gap[1], samples[gap[1] :])]
    store = SqliteStore(tmp_path)
    await store.append(
        [Batch(log="log", expected=0, next_seq=len(samples), blocks=blocks, channels=channel_keys(kernels))]
    )
    history, pages, start = HistoryMonitors(store), [], 0
    for end in (1500, 19_990):  # which cuts a page short, and then asks for more
        while page := await history.page("log", kernels, start, end, rows=1000):
            pages.append(page)
            start = page[-1].seq + len(page[-1].estimates)
        assert start == end
    assert await history.page("log", kernels, 19_990, 19_990, rows=1000) == []
    await store.close()

    results = [each for page in pages for each in page]
    seqs = [each.seq + row for each in results for row in range(len(each.estimates))]
    assert seqs == [*range(gap[0]), *range(gap[1], 19_990)]
    assert max(sum(len(each.estimates) for each in page) for page in pages) == 1000
    samples[slice(*gap)] = np.nan
    whole = Monitor(kernels).push(samples)
    np.testing.assert_allclose(np.vstack([x.estimates for x in results]), whole.estimates[seqs], atol=1e-12)
    np.testing.assert_array_equal(np.vstack([x.exceeds for x in results]), whole.exceeds[seqs])
