"""Finding groups, such as clusters, that occur in several of a user's own files though each must lie in one."""

import hashlib
from collections.abc import Iterable, Mapping

import numpy as np

from abnet.base.errors import quoted
from abnet.core.rules.profile import Profile

_DIGEST_BYTES = 8


def digests_of(labels: Iterable[str]) -> bytes:
    encoded = (label.casefold().encode(errors="replace") for label in labels)
    return b"".join(hashlib.blake2b(label, digest_size=_DIGEST_BYTES).digest() for label in encoded)


def shared_group_warnings(profiles: Mapping[str, Profile]) -> list[str]:
    """Return a warning for each column of groups that has the same label at several sites."""
    warnings = []
    for column in dict.fromkeys(column for profile in profiles.values() for column in profile.group_digests):
        by_site = (np.unique(np.frombuffer(p.group_digests.get(column, b""), np.uint64)) for p in profiles.values())
        sites_holding = np.unique(np.concatenate(list(by_site)), return_counts=True)[1]
        shared = np.count_nonzero(sites_holding > 1)
        if shared:
            warnings.append(
                f"{shared} of the labels in {quoted(column)} occur at several sites, and count as a separate group "
                "at each. A cluster or group must not span sites: unless each site numbers its own, the result is "
                "wrong."
            )
    return warnings
