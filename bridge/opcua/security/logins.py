"""Who a client is. There is no account but those in the config."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from bridge.config import OpcUaConfig
from bridge.devices import Access
from bridge.opcua import limits
from bridge.opcua.security.certificates import printable
from bridge.opcua.security.passwords import is_password
from bridge.opcua.space.nodes import User
from bridge.opcua.stack import Fault, Status


class Logins:
    def __init__(self, config: OpcUaConfig, clock: Callable[[], float] = time.monotonic) -> None:
        self._config = config
        self._clock = clock
        self._failures: dict[str, list[float]] = {}
        self._one_at_a_time = asyncio.Lock()
        self._worker = ThreadPoolExecutor(1, "opcua-logins")

    def anonymous(self) -> User:
        if self._config.anonymous == "none":
            raise Fault(Status.BadIdentityTokenRejected, "anonymous access is off; log in with a user name")
        return User(None, Access[self._config.anonymous.upper()])

    async def log_in(self, address: str, name: str, password: Callable[[], bytes]) -> User:
        """`password` decrypts it. That and the hash run in a thread, and not at all for a barred address."""
        if not self._config.users:
            raise Fault(Status.BadIdentityTokenRejected, "the config has no users; connect anonymously")
        self._check_not_barred(address)
        async with self._one_at_a_time:
            self._check_not_barred(address)
            user = self._config.users.get(name)
            # An unknown name takes as long as a wrong password, so the time does not tell which names exist.
            password_hash = (user or next(iter(self._config.users.values()))).password_hash.get_secret_value()
            loop = asyncio.get_running_loop()
            right = await loop.run_in_executor(self._worker, lambda: is_password(password_hash, password()))
            if not right or user is None:
                self._failures.setdefault(address, []).append(self._clock())
                # A name that is not known may be a password typed in the wrong field.
                who = f"the password of {printable(name)} is wrong" if user else "the user name is not in the config"
                raise Fault(Status.BadUserAccessDenied, who)
        return User(name, Access[user.role.upper()])

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _check_not_barred(self, address: str) -> None:
        since = self._clock() - limits.FAILED_LOGIN_WINDOW
        for known, times in list(self._failures.items()):
            times[:] = [failed for failed in times if failed > since]
            if not times:
                del self._failures[known]
        if len(self._failures.get(address, ())) >= limits.FAILED_LOGINS:
            raise Fault(Status.BadUserAccessDenied, "too many failed logins from this address; wait a minute")
