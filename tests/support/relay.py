"""A TCP relay in front of a broker, which can stall, cut, and pretend that the broker is old."""

import socket
import threading
from contextlib import suppress

_PROTOCOL_LEVEL_5 = b"\x00\x04MQTT\x05"


class Relay:
    """With `to_mqtt5` set, an MQTT 5 CONNECT is answered with those bytes and the connection closed."""

    def __init__(self, port, to_mqtt5=None):
        self.flowing = threading.Event()  # cleared, it holds back what the broker sends
        self.flowing.set()
        self._port, self._to_mqtt5 = port, to_mqtt5
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets = []

    def cut(self):
        while self._sockets:
            with suppress(OSError), self._sockets.pop() as end:
                end.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                hello = client.recv(4096)
                if self._to_mqtt5 is not None and _PROTOCOL_LEVEL_5 in hello[:12]:
                    with client:
                        client.sendall(self._to_mqtt5)
                    continue
                broker = socket.create_connection(("127.0.0.1", self._port))
                broker.sendall(hello)
                self._sockets += [client, broker]
                for ends in ((client, broker, None), (broker, client, self.flowing)):
                    ends[1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._copy, args=ends, daemon=True).start()

    def _copy(self, source, target, gate):
        with suppress(OSError):
            while data := source.recv(65536):
                if gate:
                    gate.wait()
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()
        self.flowing.set()
