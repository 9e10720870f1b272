"""MCAP files, whole or cut off.

The records of a chunk are walked here, since the `mcap` package builds an object for every message of every topic,
and drops all of a chunk that is cut off.
"""

import io
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import IO, Any

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Schema

from trajcert import limits
from trajcert.recordings.bags.json_messages import decode_json
from trajcert.recordings.bags.protobuf import ProtobufDecoder
from trajcert.recordings.formats.base import Choose, DamageError, Storage, Take, Topic

MAGIC = b"\x89MCAP0\r\n"
_RECORD, _MESSAGE, _CHUNK = struct.Struct("<BQ"), struct.Struct("<H4xQ8x"), struct.Struct("<16xQII")
_IS_MESSAGE = int(Opcode.MESSAGE)


class McapStorage(Storage):
    """Reads in file order. The summary, if there is one, only lets it pass over chunks of other topics."""

    def messages(self, choose: Choose) -> Iterator[tuple[Take, bytes, int]]:
        self._choose = choose
        self._schemas: dict[int, Schema] = {}
        self._takers: dict[int, Take | None] = {}
        with self.path.open("rb") as file:
            size, summary = file.seek(0, io.SEEK_END), self._summary
            whole = _ends_whole(file)
            passed = self._chunks_to_pass(summary) if summary else set()
            position = len(MAGIC)
            while position + _RECORD.size <= size:
                file.seek(position)
                opcode, length = _RECORD.unpack(file.read(_RECORD.size))
                end = position + _RECORD.size + length
                if opcode in (Opcode.DATA_END, Opcode.FOOTER):
                    return
                if opcode == 0 or (end > size and opcode != Opcode.CHUNK):
                    break
                if opcode == Opcode.CHUNK and position not in passed:
                    body = file.read(min(length, size - position))
                    yield from self._walk(_unpack(body, end <= size), lenient=end > size)
                elif opcode in (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.MESSAGE):
                    yield from self._walk(_RECORD.pack(opcode, length) + file.read(length), lenient=False)
                position = end
        if whole:
            raise DamageError("its record lengths do not add up to the file's length")
        self.cut_off = True

    def crowded(self, most: int) -> list[str]:
        summary = self._summary
        counts = summary.statistics.channel_message_counts if summary and summary.statistics else {}
        return [summary.channels[at].topic for at, number in counts.items() if number > most and at in summary.channels]

    def span(self) -> tuple[int, int] | None:
        summary = self._summary
        if summary and summary.statistics and summary.statistics.message_count:
            return summary.statistics.message_start_time, summary.statistics.message_end_time
        return super().span()

    @cached_property
    def _summary(self) -> Any:
        with self.path.open("rb") as file:
            if not _ends_whole(file):
                return None
            file.seek(0)
            return SeekingReader(file).get_summary()

    def _chunks_to_pass(self, summary: Any) -> set[int]:
        self._schemas.update(summary.schemas)
        for channel in summary.channels.values():
            if channel.schema_id in self._schemas or not channel.schema_id:  # JSON needs no schema.
                self._add(channel)
        unwanted = {number for number, take in self._takers.items() if take is None}
        chunks = [(chunk.chunk_start_offset, chunk.message_index_offsets.keys()) for chunk in summary.chunk_indexes]
        known = all(channels <= self._takers.keys() for _, channels in chunks)
        return {offset for offset, channels in chunks if known and channels and channels <= unwanted}

    def _add(self, channel: Channel) -> None:
        if channel.id not in self._takers:
            schema = self._schemas.get(channel.schema_id)
            readable = schema is not None and schema.encoding in ("ros2msg", "ros2idl", "ros1msg")
            definition = schema.data.decode(errors="replace") if schema and readable else ""
            kind, digest = schema.name if schema else "", channel.metadata.get("topic_type_hash", "")
            decoders: dict[str, Callable[[bytes], Any]] = {
                "json": partial(decode_json, kind),
                "protobuf": ProtobufDecoder(kind, schema.data if schema else b""),
            }
            decode = decoders.get(channel.message_encoding)
            self._takers[channel.id] = self._choose(
                Topic(channel.topic, kind, channel.message_encoding, definition, digest, decode)
            )

    def _walk(self, data: bytes, lenient: bool) -> Iterator[tuple[Take, bytes, int]]:
        position, size, takers = 0, len(data), self._takers
        while position + 9 <= size:
            opcode, length = _RECORD.unpack_from(data, position)
            start, position = position + 9, position + 9 + length
            if position > size or opcode == 0:
                break
            if opcode == _IS_MESSAGE:
                channel, received = _MESSAGE.unpack_from(data, start)
                if take := takers[channel]:
                    yield take, data[start + _MESSAGE.size : position], received
            elif opcode == Opcode.SCHEMA:
                schema = Schema.read(ReadDataStream(io.BytesIO(data[start:position])))
                self._schemas[schema.id] = schema
            elif opcode == Opcode.CHANNEL:
                self._add(Channel.read(ReadDataStream(io.BytesIO(data[start:position]))))
        if position != size and not lenient:
            raise DamageError("a chunk's records do not fill it")


def _ends_whole(file: IO[bytes]) -> bool:
    size = file.seek(0, io.SEEK_END)
    file.seek(max(size - len(MAGIC), len(MAGIC)))
    return file.read() == MAGIC


def _unpack(chunk: bytes, complete: bool) -> bytes:
    """The records in a chunk; of one that is cut off, as many as can be had."""
    if not complete and len(chunk) < _CHUNK.size + 12:
        return b""
    size, checksum, name_length = _CHUNK.unpack_from(chunk)
    compression, start = chunk[_CHUNK.size : _CHUNK.size + name_length], _CHUNK.size + name_length + 8
    data = chunk[start : start + int.from_bytes(chunk[start - 8 : start], "little")]
    if size > limits.CHUNK_BYTES:
        raise DamageError(f"a chunk passes the limit of {limits.CHUNK_BYTES:,} bytes")
    if compression == b"zstd":
        data = zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True).read(size)
    elif compression == b"lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(data, size)
    elif compression:
        raise DamageError(f"its compression {compression[:20]!r} is not known")
    if complete and (len(data) != size or (checksum and zlib.crc32(data) != checksum)):
        raise DamageError("a chunk fails its checksum")
    return data
