"""Checks that the home and the coordinator can exchange messages, and that their clocks agree."""

import asyncio
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress

import aiomqtt

from gridflock.config.errors import InputError
from gridflock.gateway.check import tls
from gridflock.gateway.check.result import CheckResult
from gridflock.gateway.coordinator_liveness import clock_error
from gridflock.gateway.heartbeat import Heartbeat
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.store_lock import StoreLockedError, lock_path, lock_store
from gridflock.protocol import messages
from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.messages import (
    Call,
    Commit,
    CommitRequest,
    Dispatch,
    DownMessage,
    Goodbye,
    encode,
)
from gridflock.series.time_grid import local

ANSWER_SECONDS = 10
_MAX_SKEW_SECONDS = 30
_MAX_CALL_AGE_SECONDS = 3600
"""The coordinator renews a call for today well within this time."""

Clock = Callable[[], float]


def check_community(
    settings: GatewaySettings, wait_seconds: float, clock: Clock
) -> Iterator[CheckResult]:
    """Check the certificate, the connection, the topic permissions and the clock."""
    if settings.broker is None:
        yield CheckResult("note", "community", "there is none, so the home plans by itself.")
        return
    try:
        endpoint = settings.broker.endpoint()
    except InputError as error:
        yield CheckResult(
            "FAIL", "connection" if "password" in str(error) else "certificate", str(error)
        )
        return
    results: list[CheckResult] = []
    if settings.broker.cert_file:
        results += tls.check_certificate(settings.broker.cert_file, settings.id, clock())
    results.append(tls.check_connection(endpoint))
    yield from results
    if any(result.grade == "FAIL" for result in results):
        yield CheckResult(
            "note", "permissions", "not tried, nor is the clock, until that is mended."
        )
        return
    with ExitStack() as stack:
        try:
            # A check creates no lock file, and leaves one that it cannot open to the state's check.
            if os.access(lock_path(settings.state), os.W_OK):
                stack.enter_context(lock_store(settings.state))
        except StoreLockedError:
            yield from _from_running_agent(settings, clock())
        else:
            seconds = min(wait_seconds, ANSWER_SECONDS)
            yield from asyncio.run(_ask_coordinator(settings, endpoint, seconds, clock))


def _from_running_agent(settings: GatewaySettings, now: float) -> Iterator[CheckResult]:
    yield CheckResult("note", "agent", "it is running. The check leaves it be, and takes its word.")
    heartbeat = Heartbeat.read(settings.state)
    if heartbeat is None or not heartbeat.is_recent(now):
        yield CheckResult(
            "FAIL", "agent", "it gives no sign of life. Read its log, and restart it."
        )
    elif not heartbeat.linked:
        yield _refused(heartbeat.failure or "it is still starting")
    elif (
        not heartbeat.heard_at or heartbeat.at - heartbeat.heard_at > 180 * settings.control_minutes
    ):
        yield _unanswered(settings)
    else:
        if heartbeat.committed:
            yield CheckResult(
                "ok", "permissions", "the coordinator has committed its plan for today."
            )
        else:
            text = "it hears the coordinator, but has no commitment for today. Read its log."
            yield CheckResult("FAIL", "permissions", text)
        yield _check_clock(settings, now, heartbeat.ahead_seconds or 0.0)


async def _ask_coordinator(
    settings: GatewaySettings, endpoint: BrokerEndpoint, seconds: float, clock: Clock
) -> list[CheckResult]:
    """Test the permissions with a request to the coordinator.

    Only an answer proves them: a broker grants a forbidden subscription and drops a forbidden
    message, and reports neither.
    """
    topics, home, timetable = settings.topics, settings.id, settings.timetable()
    inbox, up = topics.inbox(home), topics.up(home)
    answer: DownMessage | None = None
    ahead_seconds = 0.0
    try:
        async with endpoint.client(topics.client_id(f"{home}.check")) as client:
            await client.subscribe([(topics.broadcast, 0), (inbox, 0)])
            await client.publish(up, encode(CommitRequest(end=timetable.day_of(clock()).end)))
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    async for received in client.messages:
                        with suppress(messages.ProtocolError):
                            message = messages.decode_down(received.payload)
                            if not isinstance(message, Call | Commit | Dispatch):
                                continue
                            offset = _clock_offset(clock(), message, timetable.control_seconds)
                            ahead_seconds = max(ahead_seconds, offset, key=abs)
                            if received.topic.value == inbox and not received.retain:
                                answer = message
                                break
            # Otherwise the rounds would wait for this home.
            await client.publish(up, encode(Goodbye()))
    except (aiomqtt.MqttError, OSError) as failure:
        return [_refused(str(failure.__cause__ or failure))]
    if answer is None:
        untried = CheckResult(
            "note", "clock", f"it says {_local_time(settings, clock())}. Compare that."
        )
        return [
            _unanswered(settings),
            _check_clock(settings, clock(), ahead_seconds) if ahead_seconds else untried,
        ]
    results = [CheckResult("ok", "permissions", f"the coordinator heard {home}, and answered.")]
    if (minutes := _step_minutes(answer, settings)) != settings.plan_minutes:
        text = f"plan_minutes is {settings.plan_minutes}, but the coordinator has {minutes}."
        results.append(CheckResult("FAIL", "timetable", text))
    return [*results, _check_clock(settings, clock(), ahead_seconds)]


def _step_minutes(answer: DownMessage, settings: GatewaySettings) -> int:
    return answer.step // 60 if isinstance(answer, Call) else settings.plan_minutes


def _clock_offset(now: float, message: Call | Commit | Dispatch, control_seconds: int) -> float:
    """The smallest offset of this clock, in seconds ahead, that explains `message`.

    A plan's id is the coordinator's time when the plan opened.
    """
    if isinstance(message, Dispatch):
        return clock_error(now, message, control_seconds)
    age = now - message.plan
    return min(age, 0.0) if isinstance(message, Commit) or age < _MAX_CALL_AGE_SECONDS else age


def _check_clock(settings: GatewaySettings, now: float, ahead_seconds: float) -> CheckResult:
    shown = f"it says {_local_time(settings, now)}"
    if abs(ahead_seconds) <= min(_MAX_SKEW_SECONDS, 5 * settings.control_minutes):
        return CheckResult("ok", "clock", f"{shown}, which fits what the coordinator sent.")
    side = "ahead of" if ahead_seconds > 0 else "behind"
    text = f"{shown}, some {abs(ahead_seconds):,.0f} s {side} the coordinator. Turn on NTP at both."
    return CheckResult("FAIL", "clock", text)


def _local_time(settings: GatewaySettings, now: float) -> str:
    return f"{local(now, settings.timezone):%Y-%m-%d %H:%M:%S} in {settings.timezone}"


def _refused(cause: str) -> CheckResult:
    remedy = "Check broker.url, and that no agent with this id runs elsewhere."
    if "authorized" in cause or "password" in cause:
        remedy = "Check the user name and the password."
    return CheckResult("FAIL", "connection", f"the broker does not let it in ({cause}). {remedy}")


def _unanswered(settings: GatewaySettings) -> CheckResult:
    topics, home = settings.topics, settings.id
    return CheckResult(
        "FAIL",
        "permissions",
        f"the coordinator does not answer. Check that it runs, with the same community, timezone "
        f"and date, and that the broker lets this home write {topics.up(home)} and read "
        f"{topics.inbox(home)}.",
    )
