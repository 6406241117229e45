"""Where models, streams, samples and events are kept."""

from service.storage.interface import Appended, Batch, Block, Document, Head, Store

__all__ = ["Appended", "Batch", "Block", "Document", "Head", "Store"]
