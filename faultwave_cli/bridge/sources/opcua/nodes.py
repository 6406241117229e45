"""Node ids, and what a server says about its nodes."""

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.uaerrors import UaStatusCodeError

from faultwave_cli.bridge.source import Tag
from kernels_offline.documents.values import section, text
from kernels_offline.errors import ModelError


def node_id(tag: Tag) -> ua.NodeId:
    """Read a tag's address, which is a node id or `{node: ID}`."""
    given = tag.address
    if isinstance(given, dict):
        given = text(section(given, tag.key, ["node"], required=["node"])["node"], tag.key)
    try:
        node = ua.NodeId.from_string(given)
        node.to_binary()  # fails for a number that is out of range
    except Exception:  # asyncua passes on whatever its parser or packer raises
        raise ModelError(
            f"{given!r} is not a node id, such as ns=2;s=PT101 or nsu=urn:example:plant;i=7", tag.key
        ) from None
    return node


def resolved(node: ua.NodeId, namespaces: list[str]) -> ua.NodeId:
    """The id with its namespace as an index, which may change when the server restarts.

    Raises `LookupError` if the server lacks the namespace.
    """
    if not isinstance(node, ua.ExpandedNodeId) or node.NamespaceUri is None:
        return node
    if node.NamespaceUri not in namespaces:
        raise LookupError(f"the server has no namespace {node.NamespaceUri}, only {', '.join(namespaces)}")
    return ua.NodeId(node.Identifier, ua.Int16(namespaces.index(node.NamespaceUri)), node.NodeIdType)


async def engineering_unit(client: Client, node: ua.NodeId) -> str | None:
    """The symbol of a variable's unit, if it has one."""
    try:
        unit = await (await client.get_node(node).get_child("0:EngineeringUnits")).read_value()
    except UaStatusCodeError:
        return None
    return unit.DisplayName.Text if isinstance(unit, ua.EUInformation) else None


def explained(status: ua.StatusCode) -> str:
    """A status code's name and meaning."""
    plain = ua.StatusCode(ua.UInt32(status.value & 0xFFFF0000))  # the low bits are flags
    return f"{plain.name} ({plain.doc.rstrip('.')})"
