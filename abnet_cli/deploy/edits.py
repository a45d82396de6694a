"""Writing a member's configuration anew, without undoing what its owner has changed."""

from collections.abc import Container, Mapping
from typing import Any

from abnet.core.rules.policy import CautiousPolicy

_THE_NETWORKS = {"format", "name", "url", "coordinator", "receivers", "agents", "edges", "peers", "relay"}
_THE_NETWORKS |= {"members", "operators", "joined"}
"""All members must agree on these."""
THE_SITES = {"policy", "data", "objective", "options", "methods", "python_path", "private_network"}
THE_SITES |= {"sheet", "columns", "missing", "decimal", "encoding"}
"""What a site gives away, how that is read, and the code that it runs. network.toml may propose these only once."""

Fields = dict[str, Any]


def merged(
    proposed: Fields, present: Fields, earlier: Fields | None, guarded: Container[str]
) -> tuple[Fields, list[str]]:
    """Return the settings to write, and the names of those whose new proposal was not taken.

    `proposed` comes from network.toml now, `earlier` came from it last time, and `present` is the owner's file. A
    setting that the owner has edited stays, and so does any that is `guarded`.
    """
    new = _flat(proposed)
    own = _flat(present)
    if earlier is not None:
        old = _flat(earlier)
    else:  # abnet 0.1 kept no record. A setting that is absent, or a rule at its default, was not edited.
        old = _flat({"policy": CautiousPolicy.checked({}).model_dump(exclude_none=True)})
        old = {key: old.get(key, own[key] if key[0] != "policy" and not guarded else None) for key in own}
    if not own.keys() & {("data",), ("objective",)}:
        guarded = {name for name in THE_SITES if name in guarded} - {"data", "objective", "options", "python_path"}
    fields: Fields = {}
    declined = []
    for key in new | own | old:
        is_kept = key[0] not in _THE_NETWORKS and (key[0] in guarded or own.get(key) != old.get(key))
        value = (own if is_kept else new).get(key)
        if value is not None:
            (fields.setdefault(key[0], {}) if len(key) > 1 else fields)[key[-1]] = value
        if is_kept and new.get(key) not in (value, old.get(key)):
            declined.append(".".join(key))
    return fields, declined


def _flat(fields: Mapping[str, Any]) -> dict[tuple[str, ...], Any]:
    """Return the settings by their paths, so that each rule counts as a setting of its own."""
    rules = fields["policy"] if isinstance(fields.get("policy"), dict) else {}
    return {
        **{(key,): v for key, v in fields.items() if key != "policy"},
        **{("policy", k): v for k, v in rules.items()},
    }
