"""The array types, and how an array keeps its exact bits in a record: as base64, or attached after the JSON.

    JSON | a zero byte | the attachments

In the JSON, an attachment stands as its start and its end among those bytes. JSON has no zero byte of its own.
"""

import base64
from collections.abc import Callable
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema
from pydantic_core import core_schema as schema

from abnet.base.records import Record

_SMALL_BYTES = 64
"""Fewer bytes stay in the JSON, as base64."""
R = TypeVar("R", bound=Record)
Array = NDArray[np.float64]
T = TypeVar("T")


class _Outgoing:
    def __init__(self) -> None:
        self.parts: list[bytes | memoryview] = []
        self.size = 0
        self.ends: dict[tuple[int, int], list[int]] = {}
        """By their address and length, so that an array that stands in two fields goes once."""


def _attach(data: bytes | memoryview, info: schema.SerializationInfo[Any]) -> Any:
    outgoing = info.context
    if not isinstance(outgoing, _Outgoing) or len(data) < _SMALL_BYTES:
        return base64.urlsafe_b64encode(data).decode()
    place = (np.frombuffer(data, np.uint8).ctypes.data if isinstance(data, memoryview) else id(data), len(data))
    if place not in outgoing.ends:
        outgoing.ends[place] = [outgoing.size, outgoing.size + len(data)]
        outgoing.parts.append(data)
        outgoing.size += len(data)
    return outgoing.ends[place]


def _detach(ends: tuple[int, int], info: schema.ValidationInfo[Any]) -> memoryview:
    if not (isinstance(info.context, memoryview) and 0 <= ends[0] <= ends[1] <= len(info.context)):
        raise ValueError("it names an attachment that is not there")
    return info.context[ends[0] : ends[1]]


_ENDS = schema.with_info_after_validator_function(_detach, schema.tuple_schema([schema.int_schema()] * 2))
ATTACHABLE = schema.union_schema(
    [schema.bytes_schema(), _ENDS],
    mode="left_to_right",
    serialization=schema.plain_serializer_function_ser_schema(_attach, info_arg=True, when_used="json"),
)
Attachable = Annotated[bytes, GetPydanticSchema(lambda *_: ATTACHABLE)]
"""Bytes that may travel as an attachment, and then arrive as a view of the body."""


def pack(record: Record, exclude_none: bool = True) -> bytes:
    """Return a record as a body. Its fields that are None are left out, so they must have that as their default."""
    outgoing = _Outgoing()
    text = record.model_dump_json(context=outgoing, exclude_none=exclude_none).encode()
    return b"".join([text, b"\0", *outgoing.parts]) if outgoing.parts else text


def unpack(kind: type[R], body: bytes) -> R:
    end = body.find(b"\0")
    if end < 0:
        return kind.model_validate_json(body)
    return kind.model_validate_json(body[:end], context=memoryview(body)[end + 1 :])


def _pack(array: Array) -> dict[str, Any]:
    return {"shape": list(array.shape), "data": np.ascontiguousarray(array, "<f8").reshape(-1).view(np.uint8).data}


def _unpack(fields: dict[str, Any]) -> Array:
    return np.frombuffer(fields["data"], "<f8").reshape(fields["shape"]).astype(np.float64)


def _in_order(array: Array) -> Array:
    """Return the array in C order. BLAS rounds differently on a transposed matrix, so all use one order."""
    return np.ascontiguousarray(array, dtype=np.float64)


_FIELDS = schema.typed_dict_schema(
    {
        "shape": schema.typed_dict_field(schema.list_schema(schema.int_schema())),
        "data": schema.typed_dict_field(ATTACHABLE),
    },
    config={"ser_json_bytes": "base64", "val_json_bytes": "base64"},
)
_PACKED = schema.json_or_python_schema(
    schema.no_info_after_validator_function(_unpack, _FIELDS),
    schema.no_info_plain_validator_function(_in_order),
    serialization=schema.plain_serializer_function_ser_schema(_pack, return_schema=_FIELDS, when_used="json"),
)
Packed = Annotated[Array, GetPydanticSchema(lambda *_: _PACKED)]
"""An array that keeps its exact bits in JSON, as base64 or as an attachment."""

Indices = NDArray[np.intp]
Codes = NDArray[np.int32]
Flags = NDArray[np.bool_]


def finite(values: Array) -> Array:
    """Return the values as `nan_to_num` leaves them. Nearly all are finite already, which is far quicker to see."""
    return values if np.isfinite(values).all() else np.nan_to_num(values)


class LastValue(Generic[T]):
    """Remembers a function's value at the last arrays that it got. It compares their content, so it is never stale."""

    def __init__(self, function: Callable[..., T]) -> None:
        self._function = function
        self._last: tuple[list[bytes], T] | None = None

    def __call__(self, *arrays: Array) -> T:
        content = [array.tobytes() for array in arrays]
        if self._last is None or self._last[0] != content:
            self._last = content, self._function(*arrays)
        return self._last[1]

    def forget(self) -> None:
        self._last = None
