"""Where models, streams, samples and events are kept."""

from service.storage.interface import Appended, Batch, Block, Clip, Document, Head, Store, StoredBlock

__all__ = ["Appended", "Batch", "Block", "Clip", "Document", "Head", "Store", "StoredBlock"]
