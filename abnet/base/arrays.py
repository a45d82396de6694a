"""The array types, and how an array keeps its exact bits inside a JSON record."""

from collections.abc import Callable
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema
from pydantic_core import core_schema as schema

from abnet.base.attachments import ATTACHABLE

Array = NDArray[np.float64]
T = TypeVar("T")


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
