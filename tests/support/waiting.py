"""Waiting for a condition instead of for a time, and ports that nobody else holds."""

import asyncio
import socket
import time

PATIENCE = 40.0
_reserved = []


def wait_for(condition, what="the condition", timeout=PATIENCE):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


async def until(condition, what="the condition", timeout=PATIENCE):
    loop = asyncio.get_running_loop()
    deadline = loop.time() + timeout
    while not (result := condition()):
        assert loop.time() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.02)
    return result


def free_port():
    """Stays bound without listening: the kernel gives it to nobody else, yet a SO_REUSEADDR server can take it."""
    holder = socket.socket()
    holder.bind(("127.0.0.1", 0))
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    _reserved.append(holder)
    return holder.getsockname()[1]
