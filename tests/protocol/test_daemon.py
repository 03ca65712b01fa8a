import asyncio
from contextlib import suppress

import pytest

from gridflock.protocol.daemon import cancel_and_wait


@pytest.mark.timeout(60)
def test_work_ends_even_if_a_part_of_it_misses_the_first_cancellation():
    async def ignore_one_cancellation():
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    async def work():
        async with asyncio.TaskGroup() as parts:
            parts.create_task(ignore_one_cancellation())

    async def exercise():
        task = asyncio.create_task(work())
        await asyncio.sleep(0.01)
        await cancel_and_wait(task, grace_seconds=0.01)
        return task

    assert asyncio.run(exercise()).cancelled()
