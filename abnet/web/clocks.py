"""Noticing that two machines disagree about the time."""

CLOCK = "Abnet-Clock"
"""The header in which an agent says what its clock reads, if that may be why it cannot connect."""
_TOLERANCE_S = 300.0
RENEW = "renew it by running abnet join again, or from its issuer, and restart"


def clock_notice(owner: str, ahead_s: float, other: str) -> str | None:
    """Return a warning if one clock is so far ahead of another, or behind it, that it matters."""
    if not _TOLERANCE_S < abs(ahead_s) < 1e12:
        return None
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    amount = next(f"{abs(ahead_s) / size:.0f} {unit}" for unit, size in units if abs(ahead_s) > 1.5 * size)
    return (
        f"The clock of {owner} is {amount} {'ahead of' if ahead_s > 0 else 'behind'} that of {other}. Set the wrong "
        f"one right. If a certificate was made there meanwhile, {RENEW}."
    )
