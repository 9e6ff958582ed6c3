"""The gRPC messages.

They are made at import from `control.desc`, which is `control.proto` compiled. Unlike generated code, that suits
every release of protobuf, and can't clash with a user's own generated copy.
"""

from __future__ import annotations

from importlib import resources
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

_POOL = descriptor_pool.DescriptorPool()
for _file in descriptor_pb2.FileDescriptorSet.FromString(
    (resources.files("selfsync") / "control.desc").read_bytes()
).file:
    _POOL.Add(_file)


def message(name: str) -> Any:
    """The class of that message."""
    return message_factory.GetMessageClass(_POOL.FindMessageTypeByName(f"selfsync.v1.{name}"))


def method(kind: Any, name: str) -> Any:
    """That method, where `kind` is a channel's `unary_unary` or the like."""
    return kind(
        f"/selfsync.v1.Control/{name}",
        request_serializer=message(f"{name}Request").SerializeToString,
        response_deserializer=message(f"{name}Response").FromString,
    )


def optional(holder: Any, field: str) -> Any:
    return getattr(holder, field) if holder.HasField(field) else None
