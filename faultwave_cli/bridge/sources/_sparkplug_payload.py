"""The parts of Sparkplug B's payload that the bridge reads, by the field numbers of the specification."""

import time
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from faultwave_cli.bridge.sources._payloads import PayloadError

# Each field has its number and its type. A list stands for a repeated field. Text is read as bytes, so that
# one
# name in another encoding does not spoil a whole message.
_MESSAGES: dict[str, dict[str, tuple[int, str | list[str]]]] = {
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, ["Metric"]), "seq": (3, "uint64")},
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
    },
    "PropertySet": {"keys": (1, ["bytes"]), "values": (2, ["PropertyValue"])},
    "PropertyValue": {"int_value": (3, "uint32"), "long_value": (4, "uint64"), "string_value": (8, "bytes")},
}
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by data type
_BOOLEAN = 11  # the last of the data types that are numbers
_VALUES = ("double_value", "float_value", "boolean_value", "int_value", "long_value")


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for field_name, (number, kind) in fields.items():
            field = message.field.add(name=field_name, number=number)
            field.label = field.LABEL_REPEATED if isinstance(kind, list) else field.LABEL_OPTIONAL
            kind = kind[0] if isinstance(kind, list) else kind
            if kind in _MESSAGES:
                field.type, field.type_name = field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


_Payload = _payload_class()


def decode(content: bytes) -> Any:
    try:
        return _Payload.FromString(content)
    except DecodeError:
        raise PayloadError("a payload is not Sparkplug B") from None


def rebirth_request() -> bytes:
    """The command that asks an edge node to publish its births again."""
    payload = _Payload(timestamp=round(time.time() * 1000))
    payload.metrics.add(name=b"Node Control/Rebirth", datatype=_BOOLEAN, boolean_value=True)
    return bytes(payload.SerializeToString())


def value_of(metric: Any, datatype: int) -> float | None:
    """A metric's value, or None if it is null. The data type is 0 if it is not known."""
    if datatype > _BOOLEAN:
        raise PayloadError(f"its data type, {datatype}, is not that of a number")
    if metric.is_null:
        return None
    if (field := next((name for name in _VALUES if metric.HasField(name)), None)) is None:
        raise PayloadError("the metric holds no number")
    value = getattr(metric, field)
    if field in ("int_value", "long_value"):
        if not datatype:
            raise PayloadError("no birth has given its data type, so its sign is unknown")
        if bits := _SIGNED_BITS.get(datatype):  # two's complement in an unsigned field
            value = (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return float(value)


def properties_of(metric: Any) -> dict[bytes, Any]:
    """A metric's properties, by their names in lower case."""
    return dict(zip((key.lower() for key in metric.properties.keys), metric.properties.values, strict=False))
