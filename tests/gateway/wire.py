"""A scripted device as a real MQTT client, and a look at what a broker carries."""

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
async def attached(endpoint, house=None, clock=None):
    """Yields the client, and the list that every message on that broker goes into."""
    seen = []

    async def listen(client):
        async for message in client.messages:
            seen.append((message.topic.value, message.payload))
            if house:
                house.on_message(clock(), message.topic.value, message.payload.decode())

    async def speak(client):
        # aiomqtt can swallow a cancellation.
        while house and not asyncio.current_task().cancelling():
            for topic, payload, retain in house.speak(clock()):
                await client.publish(topic, payload, retain=retain)
            await asyncio.sleep(0.1)

    async with endpoint.client("device" if house else "onlooker") as client:
        await client.subscribe("#")
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job(client)) for job in (listen, speak)]
            yield client, seen
            for task in tasks:
                task.cancel()
