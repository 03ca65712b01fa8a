"""Connects a scripted system to a real broker, and records every message on that broker."""

import asyncio
from contextlib import asynccontextmanager, contextmanager


@contextmanager
def started(server):
    server.start()
    try:
        yield server
    finally:
        server.stop()


async def until(condition, seconds=30):
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.02)


@asynccontextmanager
async def connected(endpoint, system=None, clock=None):
    """Yields the client, and a list that collects every message on that broker."""
    seen = []

    async def listen(client):
        async for message in client.messages:
            seen.append((message.topic.value, message.payload))
            if system:
                system.on_message(clock(), message.topic.value, message.payload.decode())

    async def publish(client):
        # aiomqtt can swallow a cancellation.
        while system and not asyncio.current_task().cancelling():
            for topic, payload, retain in system.readings(clock()):
                await client.publish(topic, payload, retain=retain)
            await asyncio.sleep(0.1)

    async with endpoint.client("device" if system else "onlooker") as client:
        await client.subscribe("#")
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job(client)) for job in (listen, publish)]
            yield client, seen
            for task in tasks:
                task.cancel()
