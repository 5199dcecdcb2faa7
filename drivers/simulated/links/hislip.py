"""HiSLIP (IVI-6.1) in front of a SCPI emulator: enough of the protocol for one synchronous client."""

import struct

from drivers.simulated.emulator import Emulator

CHANNELS = 2  # a client opens a synchronous and an asynchronous connection to the same port
FRAGMENT_BYTES = 4096  # a longer reply is split, as instruments split theirs
_HEADER = struct.Struct("!2sBBIQ")  # "HS", message type, control code, parameter, payload length
_INITIALIZE, _FATAL_ERROR, _DATA, _DATA_END, _CLEAR_COMPLETE = 0, 2, 6, 7, 8
_MAX_MESSAGE_SIZE, _ASYNC_INITIALIZE, _ASYNC_CLEAR = 15, 17, 19
_ANSWERS = {_INITIALIZE: 1, _CLEAR_COMPLETE: 9, _MAX_MESSAGE_SIZE: 16, _ASYNC_INITIALIZE: 18, _ASYNC_CLEAR: 23}
_VERSION_AND_SESSION = 0x0100_0001


def message(kind: int, parameter: int = 0, payload: bytes = b"") -> bytes:
    return _HEADER.pack(b"HS", kind, 0, parameter, len(payload)) + payload


class Hislip:
    """One of a client's two connections; its first message says which."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._input = b""
        self._synchronous = False
        self._message_id = 0

    def __call__(self, data: bytes) -> bytes | None:
        self._input += data
        output = b""
        while len(self._input) >= _HEADER.size:
            _, kind, _, parameter, length = _HEADER.unpack_from(self._input)
            end = _HEADER.size + length
            if len(self._input) < end:
                break
            payload, self._input = self._input[_HEADER.size : end], self._input[end:]
            output += self._answer(kind, parameter, payload)
        if not self._synchronous:
            return output
        while reply := self._emulator.take_reply(self._emulator.clock.now()):
            output += self._framed(reply[1])
        return None if self._emulator.hung_up else output

    def _answer(self, kind: int, parameter: int, payload: bytes) -> bytes:
        if kind in (_DATA, _DATA_END):
            self._message_id = parameter
            self._emulator.receive(payload + (b"\n" if kind == _DATA_END else b""))
            return b""
        if kind == _INITIALIZE:
            self._synchronous = True
            self._emulator.replies.clear()  # they were meant for the last connection
            self._emulator.connected()
            return message(_ANSWERS[kind], _VERSION_AND_SESSION)
        return message(_ANSWERS.get(kind, _FATAL_ERROR), payload=payload if kind == _MAX_MESSAGE_SIZE else b"")

    def _framed(self, reply: bytes) -> bytes:
        *pieces, last = (reply[start : start + FRAGMENT_BYTES] for start in range(0, len(reply), FRAGMENT_BYTES))
        parts = [message(_DATA, self._message_id, piece) for piece in pieces]
        return b"".join([*parts, message(_DATA_END, self._message_id, last)])
