"""What PortAudio does not tell of JACK: the server's period, and that a client has left."""

import ctypes
import ctypes.util
from functools import cache
from typing import Any

_NO_START_SERVER = 1


@cache
def _library() -> Any:
    found = ctypes.util.find_library("jack") or ctypes.util.find_library("libjack64")
    if not found:
        return None
    jack = ctypes.CDLL(found)
    jack.jack_client_open.restype = jack.jack_port_by_name.restype = ctypes.c_void_p
    jack.jack_get_ports.restype = ctypes.POINTER(ctypes.c_char_p)
    return jack


def _join_server() -> ctypes.c_void_p:
    """A client without ports, or NULL."""
    jack = _library()
    return ctypes.c_void_p(jack and jack.jack_client_open(b"rtfilt", _NO_START_SERVER, None))


def period_frames() -> int:
    """0 if the server will not say."""
    if not (client := _join_server()):
        return 0
    frames = int(_library().jack_get_buffer_size(client))
    _library().jack_client_close(client)
    return frames


class ClientWatch:
    """PortAudio plays on into nothing once a client has left. Looking reads shared memory only."""

    def __init__(self, names: set[str]) -> None:
        self._ports: dict[str, bytes] = {}
        self._jack, self._client = _library(), _join_server()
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
        self._client, self._ports = ctypes.c_void_p(), {}
