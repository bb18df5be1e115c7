"""Shards: independent runs that divide a batch's objects among them by a hash of the IDs."""

import hashlib
import re
from typing import Any, NamedTuple

from quasarmix.core.arrays import utf8
from quasarmix.core.exceptions import QuasarmixError


def id_hash(object_id: str) -> bytes:
    """Hash an ID to eight bytes, all zero for no ID. Shards rely on it, so it must not change."""
    return hashlib.blake2b(utf8(object_id), digest_size=8).digest() if object_id else bytes(8)


class Shard(NamedTuple):
    """Shard `number` of `total`, counting from 1. The default is the whole batch."""

    number: int = 1
    total: int = 1

    @classmethod
    def of(cls, given: Any) -> "Shard":
        """Read ``"2/8"``, ``(2, 8)`` or None."""
        if given is None:
            return cls()
        text = "/".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        match = re.fullmatch(r"\s*([0-9]{1,6})\s*/\s*([0-9]{1,6})\s*", text)
        if match:
            number, total = map(int, match.groups())
            if 1 <= number <= total:
                return cls(number, total)
        raise QuasarmixError(f"shard must be I/N with I from 1 to N, such as 1/8, not {given!r}")

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    @property
    def is_whole(self) -> bool:
        return self.total == 1

    def has(self, object_id: str) -> bool:
        """Whether an object belongs to this shard."""
        if self.is_whole:
            return True
        key = int.from_bytes(id_hash(object_id), "little", signed=True)
        return self.has_key(key)

    def has_key(self, key: Any) -> Any:
        """As `has`, for a key (an `id_hash` read as an integer) or an array of keys."""
        return key % self.total == self.number - 1


WHOLE = Shard()
