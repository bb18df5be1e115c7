"""One of several independent jobs that divide a batch's objects by a hash of their IDs."""

import hashlib
import re
from typing import Any, NamedTuple

from quasarmix.core.arrays import utf8
from quasarmix.core.exceptions import QuasarmixError


def id_hash(object_id: str) -> bytes:
    """Return eight bytes, all zero for no ID. Shards are made by this, so it can never change."""
    return hashlib.blake2b(utf8(object_id), digest_size=8).digest() if object_id else bytes(8)


class Shard(NamedTuple):
    """Job `number` of `total`, counting from 1. The default is the whole batch."""

    number: int = 1
    total: int = 1

    @classmethod
    def of(cls, given: Any) -> "Shard":
        """Read ``"2/8"``, ``(2, 8)`` or None."""
        if given is None:
            return cls()
        text = "/".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        found = re.fullmatch(r"\s*([0-9]{1,6})\s*/\s*([0-9]{1,6})\s*", text)
        if not found or not 1 <= int(found[1]) <= int(found[2]):
            raise QuasarmixError(
                f"shard must be I/N with I from 1 to N, such as 1/8, not {given!r}"
            )
        return cls(int(found[1]), int(found[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    @property
    def is_whole(self) -> bool:
        return self.total == 1

    def has(self, object_id: str) -> bool:
        return self.is_whole or self.has_key(
            int.from_bytes(id_hash(object_id), "little", signed=True)
        )

    def has_key(self, key: Any) -> Any:
        """Tell by `id_hash` as a whole number, or by an array of them."""
        return key % self.total == self.number - 1


WHOLE = Shard()
