"""Tells whether a JACK client is still there. PortAudio plays on into nothing once it has left."""

import ctypes
import ctypes.util
from typing import Any

_NO_START_SERVER = 1


class ClientWatch:
    """It joins the server as a client without ports, and reads only shared memory after that."""

    def __init__(self, names: set[str]) -> None:
        self._ports: dict[str, bytes] = {}
        self._client = None
        found = ctypes.util.find_library("jack") or ctypes.util.find_library("libjack64")
        if not found:
            return
        self._jack: Any = ctypes.CDLL(found)
        self._jack.jack_client_open.restype = self._jack.jack_port_by_name.restype = ctypes.c_void_p
        self._jack.jack_get_ports.restype = ctypes.POINTER(ctypes.c_char_p)
        self._client = ctypes.c_void_p(
            self._jack.jack_client_open(b"rtfilt", _NO_START_SERVER, None)
        )
        ports = self._client and self._jack.jack_get_ports(
            self._client, None, None, ctypes.c_ulong()
        )
        for port in ports or ():
            if port is None:
                self._jack.jack_free(ports)
                break
            if (name := port.decode(errors="replace").partition(":")[0]) in names:
                self._ports.setdefault(name, port)

    def missing(self) -> str | None:
        gone = (
            n
            for n, port in self._ports.items()
            if not self._jack.jack_port_by_name(self._client, port)
        )
        return next(gone, None)

    def close(self) -> None:
        """Not if the server is lost: it would wait for it."""
        if self._client:
            self._jack.jack_client_close(self._client)
        self._client, self._ports = None, {}
